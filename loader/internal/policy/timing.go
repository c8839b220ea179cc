package policy

import (
	"cmp"
	"fmt"
	"os"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/capability"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/store"
)

const timingProgram = "time_responses"

// HasTrial reports whether any of the rules is a split.
func HasTrial(rules []bpf.BoundRule) bool { return slices.ContainsFunc(rules, bpf.BoundRule.Split) }

// SyncTiming sees to it that responses are timed while the policy has a trial, and only then.
func SyncTiming(h *store.Handle, kernel func() (*code.Kernel, error), cgroup func() (*os.File, error)) error {
	rules, err := Rules(h)
	switch {
	case err != nil:
		return err
	case !HasTrial(rules):
		return h.StopTiming()
	case h.Timed():
		return nil
	}
	k, err := kernel()
	if err := cmp.Or(err, capability.Require("timing responses", capability.NetAdmin)); err != nil {
		return err
	}
	program, err := timingOf(h, k)
	if err != nil {
		return err
	}
	defer program.Close()
	return h.StartTiming(program, cgroup)
}

func timingOf(h *store.Handle, k *code.Kernel) (*ebpf.Program, error) {
	spec, err := bpf.PolicyCode{}.TimingSpec(h.Folder.Name)
	if err != nil {
		return nil, err
	}
	shared := map[string]*ebpf.Map{}
	for name := range spec.Maps {
		if !h.Has(name) {
			continue
		}
		if shared[name], err = h.Map(name); err != nil {
			return nil, err
		}
	}
	collection, err := loadTiming(k, spec, shared)
	if err != nil {
		return nil, err
	}
	defer collection.Close()
	return collection.DetachProgram(timingProgram), nil
}

func loadTiming(k *code.Kernel, spec *ebpf.CollectionSpec, shared map[string]*ebpf.Map) (*ebpf.Collection, error) {
	collection, err := k.Load("the timing of responses", spec, shared)
	if err != nil {
		return nil, fmt.Errorf("%w; timing needs a kernel with CONFIG_CGROUP_BPF", err)
	}
	return collection, nil
}
