package bpf

import (
	"fmt"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/bpf/internal/object"
	"ssctl/internal/linux/layout"
)

// PolicyKind stands where a registration names its algorithm, if it is a [PolicyCode].
const PolicyKind = "policy"

// PolicyCode is the congestion control that hands each new connection to another, by a list of [Rule].
type PolicyCode struct{}

// Policy is an earlier name.
//
// Deprecated: Use [PolicyCode].
type Policy = PolicyCode

// PolicyOutcomes returns what a policy can do with a connection. Each connection has one.
func PolicyOutcomes() []Term {
	return []Term{
		{"handed", "went to the target that a rule chose"},
		{"unmatched", "matched no rule, and went to cubic, or to reno without that"},
		{"missing_target", "its rule chose a congestion control that is not registered, and it went to what the host ran before"},
		{"kept", "the kernel refused every hand-over, as on a route with a locked congctl, and it runs as Reno"},
	}
}

// Spec returns the programs and maps that register a policy as name. Until the rules map is
// filled, no connection matches.
func (PolicyCode) Spec(name string, kernel Kernel) (*ebpf.CollectionSpec, error) {
	spec, err := object.LoadRawPolicy()
	if err != nil {
		return nil, err
	}
	return spec, fitOps(spec, name, kernel)
}

// TimingSpec returns the one cgroup program that times the responses of the policy called name.
// It must be given the policy's own maps in place of those of the same names. Without a name
// it runs a survey: it follows the rules by itself, and only times.
func (PolicyCode) TimingSpec(name string) (*ebpf.CollectionSpec, error) {
	spec, err := object.LoadRawTiming()
	if err != nil {
		return nil, err
	}
	var padded [16]byte
	copy(padded[:], name)
	return spec, spec.Variables["policy_name"].Set(padded)
}

// Build identifies the compiled code.
func (PolicyCode) Build() string {
	return shortHash(slices.Concat(object.ELF(PolicyKind), object.ELF("timing")))
}

// firstRulesLayout is from before rules had directions and guards.
const firstRulesLayout = "62b422fba5eabf90"

// Reads reports whether a map with an earlier fingerprint than that of [PolicyCode.Layouts] can be read.
//
// Deprecated: The loader reads the maps of every release by their own layouts.
func (PolicyCode) Reads(name, fingerprint string) bool {
	return name == "rules" && fingerprint == firstRulesLayout
}

// Layouts is as [Algorithm.Layouts].
func (p PolicyCode) Layouts() (map[string]string, error) { return fingerprints(p.Schemas()) }

// Schemas is as [Algorithm.Schemas].
func (PolicyCode) Schemas() (map[string]layout.Schema, error) {
	return remember(PolicyKind, func() (map[string]layout.Schema, error) {
		spec, err := object.LoadRawPolicy()
		if err != nil {
			return nil, fmt.Errorf("read the object of the policy: %w", err)
		}
		return schemasOf(spec, nil), nil
	})
}

// Slots is empty: a policy's flows count with their targets.
func (PolicyCode) Slots() []string { return nil }
