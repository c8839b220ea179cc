package loader

import (
	"fmt"
	"maps"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	"ssctl/bpf"
	"ssctl/internal/linux/layout"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/store"
)

// build stands for another release of an algorithm.
type build struct {
	*bpf.Algorithm
	id    string
	slots []string
	// relaid names the maps whose layout differs from today's.
	relaid []string
	// whole keeps the hooks that are slow to verify. Without them a flow is only counted as started and closed.
	whole bool
	edit  func(*ebpf.CollectionSpec)
}

func (b build) Build() string   { return b.id }
func (b build) Slots() []string { return b.slots }
func (b build) code() code.Code { return code.Code{Compiled: b, Name: b.Name, Algorithm: b.Algorithm} }

func (b build) Schemas() (map[string]layout.Schema, error) {
	return relay(must.Get(b.Algorithm.Schemas()), b.id, b.relaid, b.id == "resized"), nil
}

// relay gives these maps another fingerprint and, if grown, a spare word behind their values.
func relay(schemas map[string]layout.Schema, fingerprint string, names []string, grown bool) map[string]layout.Schema {
	for _, name := range names {
		schema := schemas[name]
		if schema.Fingerprint = fingerprint; grown {
			schema.Value.Size += 8
		}
		schemas[name] = schema
	}
	return schemas
}

// parsed saves time under emulation.
var parsed = map[string]*ebpf.CollectionSpec{}

func (b build) Spec(name string, kernel bpf.Kernel) (*ebpf.CollectionSpec, error) {
	key := fmt.Sprint(b.Name, name, kernel)
	if parsed[key] == nil {
		parsed[key] = must.Get(b.Algorithm.Spec(name, kernel))
	}
	spec := parsed[key].Copy()
	maps.DeleteFunc(spec.Programs, func(hook string, _ *ebpf.ProgramSpec) bool {
		return !b.whole && !slices.Contains([]string{"ssctl_init", "ssctl_release", "ssctl_grow", "ssctl_ssthresh", "ssctl_undo"}, hook)
	})
	if b.edit != nil {
		b.edit(spec)
	}
	return spec, nil
}

// today passes for this binary's build of classic.
func today() build {
	classic := algorithm("classic")
	return build{Algorithm: classic, id: classic.Build(), slots: classic.Slots()}
}

// recompiled is other code for the same maps.
func recompiled() build {
	b := today()
	b.id = "recompiled"
	return b
}

// resized has longer counters and flows.
func resized() build {
	b := today()
	b.id, b.relaid, b.slots = "resized", []string{store.CountersMap, store.ArmsMap, store.FlowsMap}, append(b.slots, "_spare")
	b.edit = func(spec *ebpf.CollectionSpec) {
		for _, name := range b.relaid {
			m := spec.Maps[name]
			m.Value, m.ValueSize = &btf.Struct{Name: "longer", Size: m.ValueSize + 8}, m.ValueSize+8
		}
	}
	return b
}

// shuffledSlot is what shuffled calls the word in which the programs count started flows.
const shuffledSlot = "exit.loss"

// shuffled has maps of today's sizes, in which the words mean something else.
func shuffled() build {
	b := today()
	b.id, b.relaid = "shuffled", []string{store.CountersMap, store.ArmsMap, store.ParamsMap, store.FlowsMap, store.PathsMap}
	i, j := slices.Index(b.slots, started), slices.Index(b.slots, shuffledSlot)
	b.slots[i], b.slots[j] = b.slots[j], b.slots[i]

	other := *b.Algorithm
	b.Algorithm, other.Parameters = &other, slices.Clone(other.Parameters)
	slices.Reverse(other.Parameters)
	for i, p := range other.Parameters {
		switch p.Key {
		case "avoidance":
			other.Parameters[i].Choices, other.Parameters[i].Default = []string{"reno", "cubic"}, 1
		case "after_idle":
			other.Parameters[i].Key = "since_removed"
		}
	}
	return b
}
