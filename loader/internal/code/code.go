// Package code finds this binary's BPF programs, and has the running kernel verify them.
package code

import (
	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/layout"
)

// Compiled is a congestion control's object file. A [*bpf.Algorithm] is one.
type Compiled interface {
	// Spec returns the collection. Its struct_ops map is called "ops".
	Spec(name string, kernel bpf.Kernel) (*ebpf.CollectionSpec, error)
	// Build identifies the code.
	Build() string
	// Schemas describes the maps to pin. An upgrade keeps those whose fingerprint is the same.
	Schemas() (map[string]layout.Schema, error)
	// Slots names the words of the per-CPU maps "counters" and "arms".
	Slots() []string
}

// Code is an algorithm, or the policy.
type Code struct {
	Compiled
	Name string
	// Algorithm is nil if there are no parameters.
	Algorithm *bpf.Algorithm
	// Tables are an algorithm's.
	Tables bpf.Tables
}

// Policy is the code of every policy.
var Policy = Code{Compiled: bpf.PolicyCode{}, Name: bpf.PolicyKind}

// Of returns an algorithm's code.
func Of(algorithm *bpf.Algorithm) Code {
	return Code{Compiled: algorithm, Name: algorithm.Name, Algorithm: algorithm}
}

// Find returns this binary's build of what a record calls its algorithm.
func Find(name string) (Code, error) {
	if name == bpf.PolicyKind {
		return Policy, nil
	}
	algorithm, err := bpf.Find(name)
	if err != nil {
		return Code{}, err
	}
	return Of(algorithm), nil
}
