package store

import (
	"cmp"
	"maps"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/internal/linux/layout"
	"ssctl/loader/internal/code"
)

// A map whose layout an upgrade changes is kept beside the new one, because sockets and listeners
// go on running the old code. Each is a generation, and is used by the names of its fields:
//
//	sums (per CPU)             readers add up all generations
//	tables (hashed)            the upgrade copies the records; old code goes on with its own
//	parameters and rules       writers write all generations
//	socket storage and events  readers decode each generation by its own layout
//
// Sums stay for as long as they hold anything, and the rest for as long as their code is in use.

// oldMap is an earlier generation.
type oldMap struct {
	Name string `json:"name"`
	pinnedMap
	// Code was loaded when the map was replaced; the last of it was the newest.
	Code []ebpf.MapID `json:"code"`
	// Parameters describes a generation of the parameters.
	Parameters []parameter `json:"parameters,omitempty"`
}

func (m oldMap) pin() pin { return pin{m.Name, m.ID} }

func (r *Record) idle(m oldMap) bool {
	return !slices.ContainsFunc(m.Code, func(id ebpf.MapID) bool { return slices.Contains(r.OldOps, id) })
}

func isSum(m *ebpf.Map) bool   { return m.Type() == ebpf.PerCPUArray || m.Type() == ebpf.PerCPUHash }
func isTable(m *ebpf.Map) bool { return m.Type() == ebpf.Hash || m.Type() == ebpf.LRUHash }

// Generations returns the loaded code's map of this name, if it has one, and then the earlier
// generations, the newest first. Their fields have today's names.
func (h *Handle) Generations(name string) ([]layout.Map, error) {
	all, err := h.asRecorded(name)
	for i := range all {
		all[i].Key, _ = all[i].Key.After(code.Renamed[name])
		all[i].Value, _ = all[i].Value.After(code.Renamed[name])
	}
	return all, err
}

func (h *Handle) asRecorded(name string) (all []layout.Map, err error) {
	add := func(p pin, schema layout.Schema, idle bool) {
		m := layout.Map{Map: h.maps[p], Schema: schema, Idle: idle}
		paths, prefixes, mixed := splitReleasedPaths(m)
		switch {
		case p.name == name:
			m = paths
		case name == PrefixesMap && mixed:
			m = prefixes
		default:
			return
		}
		if err = cmp.Or(err, h.lost[p]); m.Map != nil && m.Value.Size == 0 {
			err = cmp.Or(err, h.OtherLayout(name))
		} else if m.Map != nil {
			all = append(all, m)
		}
	}
	for _, own := range slices.Sorted(maps.Keys(h.Record.Maps)) {
		add(h.Record.pinOf(own), h.Record.Maps[own].Schema, false)
	}
	for _, m := range h.Record.OldMaps {
		add(m.pin(), m.Schema, h.Record.idle(m))
	}
	if err != nil {
		return nil, err
	}
	return all, nil
}

// succeed takes over what outlasts a build.
func (r *Record) succeed(old *Handle) {
	was := old.Record
	r.OldOps, r.Baseline = was.AllOps(), was.Baseline
	retire := func(name string, id ebpf.MapID) ebpf.MapID {
		if id == r.Maps[name].ID || old.maps[pin{name, id}] == nil {
			return 0
		}
		return id
	}
	for _, tally := range append(slices.Clone(was.Retired), was.tally()) {
		tally.Counters, tally.Arms = retire(CountersMap, tally.Counters), retire(ArmsMap, tally.Arms)
		if tally.Counters != 0 || tally.Arms != 0 {
			r.Retired = append(r.Retired, tally)
		}
	}
	var candidates []oldMap
	for _, name := range slices.Sorted(maps.Keys(was.Maps)) {
		switch m := (oldMap{Name: name, pinnedMap: was.Maps[name], Code: r.OldOps}); {
		case name == ParamsMap:
			m.Parameters = was.Parameters
			candidates = append(candidates, m)
		case name != CountersMap && name != ArmsMap && m.Value.Size > 0:
			candidates = append(candidates, m)
		}
	}
	for _, m := range append(candidates, was.OldMaps...) {
		otherParameters := m.Name == ParamsMap && r.Algorithm != was.Algorithm
		if r.Maps[m.Name].ID != 0 && retire(m.Name, m.ID) != 0 && !otherParameters {
			r.OldMaps = append(r.OldMaps, m)
		}
	}
}

// forgetOldMaps takes the generations that nothing needs out of the record, and reports whether there were any.
func (f Folder) forgetOldMaps(rec *Record) bool {
	before := len(rec.OldMaps)
	rec.OldMaps = slices.DeleteFunc(rec.OldMaps, func(old oldMap) bool {
		if !rec.idle(old) {
			return false
		}
		m, err := f.open(old.pin(), false)
		if err != nil {
			return false // A repair decides.
		}
		defer m.Close()
		if first, err := m.NextKeyBytes(nil); isSum(m) && (first != nil || err != nil) {
			return false
		}
		return old.Name != TimingsMap || f.remove(timingPin(old.newestCode())) == nil
	})
	return len(rec.OldMaps) < before
}

func (m oldMap) newestCode() ebpf.MapID { return m.Code[len(m.Code)-1] }
