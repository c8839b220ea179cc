package store

import (
	"errors"
	"fmt"
	"io/fs"
	stdmaps "maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/linux/layout"
	"ssctl/internal/text/invalid"
	"ssctl/loader/internal/code"
	"ssctl/maps"
)

// Handle is the open maps of one congestion control. What its methods return is valid until Close.
type Handle struct {
	Record *Record
	// Folder has no directory if the registration is private.
	Folder Folder

	outdated bool
	inner    maps.InnerMaps
	maps     map[pin]*ebpf.Map
	// lost holds the reason for each pin that is not in maps.
	lost map[pin]error
	// end, if set, unregisters.
	end func() error
	// private is nil for a pinned congestion control.
	private *private
	// currentRecord is the inode of a record that has been found to name this handle's code.
	currentRecord atomic.Uint64
}

// Open opens a loaded congestion control, or returns [ErrNotLoaded].
func (s Store) Open(name string, writable bool) (*Handle, error) {
	for {
		f, rec, err := s.Find(name)
		if err != nil {
			return nil, err
		}
		h, err := f.Open(rec, writable)
		if err != nil || len(h.lost) == 0 {
			return h, err
		}
		if now, err := f.Read(); err == nil && !now.Unloading && slices.Equal(now.mapPins(), rec.mapPins()) {
			return h, nil
		}
		_ = h.Close() // A writer came between the record and its pins.
	}
}

// Open opens the maps that the record names. Lost ones fail only when they are asked for.
func (f Folder) Open(rec *Record, writable bool) (*Handle, error) {
	h := &Handle{Record: rec, Folder: f, outdated: rec.Outdated(), inner: pinnedInner{f}, maps: map[pin]*ebpf.Map{}, lost: map[pin]error{}}
	for _, p := range rec.mapPins() {
		if p.name == opsMap {
			continue // A reader should not keep old code in memory.
		}
		switch m, err := f.open(p, writable); {
		case err == nil:
			h.maps[p] = m
		case errors.Is(err, fs.ErrNotExist):
			h.lost[p] = err
		default:
			return nil, errors.Join(err, h.Close())
		}
	}
	return h, nil
}

// Close releases the descriptors. A private registration ends with that; any other stays loaded.
func (h *Handle) Close() error {
	var err error
	if h.end != nil {
		err, h.end = h.end(), nil
	}
	for _, m := range h.maps {
		err = errors.Join(err, m.Close())
	}
	return err
}

// Superseded reports whether the congestion control has been upgraded or unloaded since it was opened.
func (h *Handle) Superseded() bool {
	if h.private != nil {
		return h.private.ended.Load()
	}
	var file unix.Stat_t // A record is only ever replaced whole, and takes long to read.
	if unix.Stat(h.Folder.path(recordPin), &file) == nil && file.Ino == h.currentRecord.Load() {
		return false
	}
	now, err := h.Folder.Read()
	if err != nil || now.Unloading || now.Ops != h.Record.Ops {
		return true
	}
	h.currentRecord.Store(file.Ino)
	return false
}

// Has reports whether the code has a map of this name. A policy has no "params", for one.
func (h *Handle) Has(name string) bool { return h.Record.Maps[name].ID != 0 }

// Map returns one of the code's maps, if it has the layout that this binary knows.
func (h *Handle) Map(name string) (*ebpf.Map, error) {
	if h.outdated && h.Has(name) {
		var schemas map[string]layout.Schema
		if c, err := code.Find(h.Record.Algorithm); err == nil {
			if schemas, err = c.Schemas(); err != nil {
				return nil, err
			}
		}
		if schemas[name].Fingerprint != h.Record.Maps[name].Fingerprint {
			return nil, h.OtherLayout(name)
		}
	}
	return h.AnyLayout(name)
}

// OtherLayout is the error for a part of the state that only another build can use.
func (h *Handle) OtherLayout(what string) error {
	return fmt.Errorf("%s was loaded by another build of ssctl (%s), whose %s this one cannot use; run 'ssctl upgrade %[1]s'", h.Folder.Name, h.Record.Version, what)
}

// AnyLayout is [Handle.Map] without the check.
func (h *Handle) AnyLayout(name string) (*ebpf.Map, error) {
	if !h.Has(name) {
		return nil, fmt.Errorf("%s has no %s", h.Folder.Name, name)
	}
	p := h.Record.pinOf(name)
	return h.maps[p], h.lost[p]
}

// Policy returns the maps of a policy, whichever build was loaded.
func (h *Handle) Policy() (*maps.PolicyMaps, error) { return maps.PolicyIn(h, h.inner) }

// Params returns the parameters, whichever build was loaded.
func (h *Handle) Params() (*maps.Params, error) {
	if !h.Has(ParamsMap) {
		return nil, invalid.Errorf("%s has no parameters", h.Folder.Name)
	}
	outer, err := h.AnyLayout(ParamsMap)
	if err != nil {
		return nil, err
	}
	var older *maps.Params
	for _, m := range slices.Backward(h.Record.OldMaps) {
		if outer := h.maps[m.pin()]; m.Name == ParamsMap && outer != nil {
			older = maps.NewParams(maps.Swapped{Outer: outer, Shelf: h.inner}, standIn(h.Record.Algorithm, m.Parameters)).After(older)
		}
	}
	algorithm, _ := h.Record.Definitions()
	return maps.NewParams(maps.Swapped{Outer: outer, Shelf: h.inner}, algorithm).After(older), nil
}

// Values is short for getting the values of [Handle.Params].
func (h *Handle) Values() (bpf.Values, error) {
	params, err := h.Params()
	if err != nil {
		return nil, err
	}
	return params.Get()
}

// Counters returns the counters, whichever build was loaded, those from before upgrades included.
func (h *Handle) Counters() (*maps.Counters, error) {
	for p, err := range h.lost {
		if p.name == CountersMap || p.name == ArmsMap {
			return nil, err
		}
	}
	tally := func(t retiredTally) maps.Tally {
		return maps.Tally{Counters: h.maps[pin{CountersMap, t.Counters}], Arms: h.maps[pin{ArmsMap, t.Arms}], Slots: renamedSlots(t.Slots)}
	}
	var retired []maps.Tally
	for _, t := range h.Record.Retired {
		retired = append(retired, tally(t))
	}
	baseline, slots := maps.Counts{}, slices.Collect(stdmaps.Keys(h.Record.Baseline))
	for i, slot := range renamedSlots(slots) {
		baseline[slot] += h.Record.Baseline[slots[i]]
	}
	return maps.NewCounters(tally(h.Record.tally()), retired...).From(baseline), nil
}

// renamedSlots gives the slots today's names. One that is gone keeps its own.
func renamedSlots(slots []string) []string {
	renamed, _ := layout.Words(slots).After(code.Renamed[CountersMap])
	slots = slices.Clone(slots)
	for _, f := range renamed.Fields {
		slots[f.Offset/64] = f.Name
	}
	return slots
}

// KeepArms forgets every arm but these.
func KeepArms(counters *maps.Counters, used []uint32) error {
	arms, err := counters.Arms()
	for _, arm := range arms {
		if !slices.Contains(used, arm) {
			err = errors.Join(err, counters.RemoveArm(arm))
		}
	}
	return err
}

func (r *Record) tally() retiredTally {
	return retiredTally{r.Maps[CountersMap].ID, r.Maps[ArmsMap].ID, slices.Clone(r.Slots)}
}

// SetValues replaces all parameters in one step.
func (h *Handle) SetValues(values bpf.Values) error {
	params, err := h.Params()
	if err != nil {
		return err
	}
	return params.Set(values)
}

// TellOldCode gives the parameters to older code that has a map of its own for them.
func (f Folder) TellOldCode(rec *Record) error {
	if !slices.ContainsFunc(rec.OldMaps, func(m oldMap) bool { return m.Name == ParamsMap && f.Users(m.Code...) > 0 }) {
		return nil
	}
	h, err := f.Open(rec, true)
	if err != nil {
		return err
	}
	defer h.Close()
	values, err := h.Values()
	if err != nil {
		return err
	}
	return h.SetValues(values)
}

// CarryValues carries the loaded parameters over to another build, by key and as users write
// them, since a word's number or a unit may have changed. One at its default follows that
// default. The remarks tell of each value that changes, and of new parameters.
func (h *Handle) CarryValues(c code.Code) (values bpf.Values, remarks []string) {
	if c.Algorithm == nil || h.Record.Algorithm != c.Name {
		return nil, nil
	}
	stored, err := h.Values()
	if err != nil {
		return nil, []string{"the parameters could not be read, and are back at their defaults"}
	}
	values = bpf.Values{}
	definitions, _ := h.Record.Definitions()
	for _, was := range definitions.Parameters {
		text := was.Format(stored[was.Key])
		now, err := c.Algorithm.Parameter(was.Key)
		var value uint32
		if err == nil {
			value, err = now.Parse(text)
		}
		switch untouched := stored[was.Key] == was.Default; {
		case err != nil && untouched:
		case err != nil:
			remarks = append(remarks, fmt.Sprintf("dropped %s=%s: %v", was.Key, text, err))
		case untouched && value != now.Default:
			values[was.Key] = now.Default
			remarks = append(remarks, fmt.Sprintf("the default of %s is now %s; to keep what it was, run 'ssctl set %s %[1]s=%[4]s'",
				was.Key, now.Format(now.Default), h.Folder.Name, text))
		default:
			values[was.Key] = value
		}
	}
	if err := c.Algorithm.Check(values); err != nil {
		return nil, []string{fmt.Sprintf("the parameters are back at their defaults: %v", err)}
	}
	var added []string
	for _, now := range c.Algorithm.Parameters {
		if _, err := definitions.Parameter(now.Key); err != nil {
			added = append(added, now.Key+"="+now.Format(now.Default))
		}
	}
	if len(added) > 0 {
		remarks = append(remarks, fmt.Sprintf("new parameters start at their defaults: %s; 'ssctl get %s' explains them", strings.Join(added, " "), h.Folder.Name))
	}
	return values, remarks
}
