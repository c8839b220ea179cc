//vm:also
package bpf

import (
	"errors"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"

	"ssctl/internal/testing/kerneltest"
)

var kernelTypes = btf.NewCache()

func kernelHooks(t *testing.T) []string {
	t.Helper()
	types, err := kernelTypes.Kernel()
	if err != nil {
		t.Fatal(err)
	}
	var ops *btf.Struct
	if err := types.TypeByName("tcp_congestion_ops", &ops); err != nil {
		t.Fatal(err)
	}
	var hooks []string
	for _, member := range ops.Members {
		hooks = append(hooks, member.Name)
	}
	return hooks
}

func TestTheVerifierAcceptsEveryAlgorithm(t *testing.T) {
	kerneltest.Require(t)
	for i, algorithm := range Algorithms() {
		t.Run(algorithm.Name, func(t *testing.T) {
			spec, err := algorithm.Spec("unregistered", Kernel{Cubic: i > 0, Hooks: kernelHooks(t)})
			if err != nil {
				t.Fatal(err)
			}
			delete(spec.Maps, "ops") // so that nothing is registered
			collection, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{Cache: kernelTypes})
			if rejected, ok := errors.AsType[*ebpf.VerifierError](err); ok {
				t.Fatalf("%v\n%-20v", err, rejected)
			} else if err != nil {
				t.Fatal(err)
			}
			collection.Close()
		})
	}
}

// Lockdown withdraws the probe-read helpers.
func TestNoObjectProbesKernelMemory(t *testing.T) {
	for _, algorithm := range Algorithms() {
		spec, err := algorithm.parse()
		if err != nil {
			t.Fatal(err)
		}
		for name, program := range spec.Programs {
			for _, instruction := range program.Instructions {
				if helper := asm.BuiltinFunc(instruction.Constant); instruction.IsBuiltinCall() && strings.Contains(helper.String(), "ProbeRead") {
					t.Errorf("%s of %s calls %v", name, algorithm.Name, helper)
				}
			}
		}
	}
}

func TestAGlideFlowTakesNoMoreThan320Bytes(t *testing.T) {
	if size := load(t, "glide").Maps["replayed_flow"].ValueSize(); size > 320 {
		t.Errorf("it takes %d", size)
	}
}
