package loader

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/structops"
	"ssctl/internal/linux/tcpcc"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/defaults"
	"ssctl/loader/internal/store"
)

// PlanLoad returns what [Session.LoadAll] would do. The kernel verifies new code, and nothing changes.
func (h Host) PlanLoad(algorithms []*bpf.Algorithm, options Options) (outcomes []Outcome, err error) {
	k, err := code.ProbeToLoad()
	if err != nil {
		return nil, err
	}
	planner := Planner{h.store(), func() (*code.Kernel, error) { return k, nil }}
	for _, algorithm := range algorithms {
		d, err := planner.Load(algorithm, options)
		if err == nil && (d.old == nil || d.Reload != "") {
			err = cmp.Or(defaults.CheckMovable(d.Name), k.Try(d.code))
		}
		if err != nil {
			return nil, err
		}
		for _, remark := range d.remarks {
			h.notef("%s: %s", d.Name, remark)
		}
		outcomes = append(outcomes, Outcome{Name: d.Name, Algorithm: algorithm.Name, Action: d.Action})
	}
	return outcomes, nil
}

// PlanSet returns the values that [Session.Set] would leave.
func (h Host) PlanSet(name string, assignments ...string) (bpf.Values, error) {
	return h.planEdit(name, assigning(assignments))
}

// PlanReset returns the values that [Session.Reset] would leave.
func (h Host) PlanReset(name string, keys ...string) (bpf.Values, error) {
	return h.planEdit(name, resetting(keys))
}

func (h Host) planEdit(name string, change valuesEdit) (bpf.Values, error) {
	r, err := h.store().Open(name, false)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	_, after, err := change.of(r)
	return after, err
}

// PlanUnload returns what [Host.Unload] would do, or with evict, [Host.Evict].
func (h Host) PlanUnload(evict bool, names ...string) ([]Outcome, error) {
	pins, all := h.store(), len(names) == 0
	memory, err := defaults.Recall(pins)
	if err == nil && all {
		names, err = pins.FolderNames()
	}
	if err != nil {
		return nil, err
	}
	if all {
		for _, d := range memory.PlanRevertAll(pins) {
			h.notef("The default in %s would be %s again.", d.Namespace, d.Name)
		}
	}
	return forEach(names, func(name string) (Outcome, error) {
		outcome, err := planUnload(pins, name, evict)
		if err != nil {
			return outcome, err
		}
		if outcome = outcome.with(memory.PlanRestore(name, names)); len(outcome.Defaults) > 0 {
			outcome.Action, outcome.OldUsers = Unloaded, max(outcome.OldUsers-len(outcome.Defaults), 0)
		}
		return outcome, defaults.CheckMovable(name)
	})
}

func planUnload(pins store.Store, name string, evict bool) (Outcome, error) {
	if bpf.CheckName(name) != nil {
		return Outcome{}, pins.NotLoaded(name)
	}
	f, outcome := pins.Folder(name), Outcome{Name: name, Action: Unloaded, Routes: defaults.Routes(name)}
	rec, err := f.Read()
	if err == nil {
		if outcome.Algorithm, outcome.OldUsers = rec.Algorithm, f.Users(rec.AllOps()...); f.Registered(rec) {
			outcome.OldUsers--
		}
		return outcome, nil
	}
	if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, bpffs.ErrMalformed) && (!evict || !errors.Is(err, ErrNewerLayout)) {
		return outcome, err
	}
	exists, err := tcpcc.Exists(name)
	if !exists && !f.HasRecord() {
		outcome.Action = Unchanged
	}
	if err != nil || !exists || f.HoldsName() {
		return outcome, err
	}
	byName, _ := store.InKernel()
	if !slices.ContainsFunc(byName[name], func(ops structops.Found) bool { return evict || ops.Orphaned }) {
		return outcome, notOurs(name)
	}
	return outcome, nil
}
