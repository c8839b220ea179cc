package store

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ssctl/internal/linux/layout"
	"ssctl/loader/internal/code"
)

// together are maps that describe each other's contents, so that new code shares all of them or none.
var together = [][]string{{PrefixesMap, prefixOrderMap}, {TimedMap, TimingsMap}}

// sharedMaps returns the old maps that the new code can go on using.
func sharedMaps(old *Handle, c code.Code, schemas map[string]layout.Schema) map[string]*ebpf.Map {
	shared := map[string]*ebpf.Map{}
	if old == nil {
		return shared
	}
	for name, schema := range schemas {
		if m, err := old.AnyLayout(name); err == nil && old.Record.Maps[name].Fingerprint == schema.Fingerprint {
			shared[name] = m
		}
	}
	// A fingerprint covers neither what the numbers mean, nor a size that is set at the load.
	sameAlgorithm := old.Record.Algorithm == c.Name
	if _, err := old.Values(); err != nil || !sameAlgorithm || !old.Record.SameParameters(c.Algorithm) {
		delete(shared, ParamsMap)
	}
	if !sameAlgorithm || old.Record.Tables.Size() != c.Tables.Size() {
		delete(shared, PrefixesMap)
	}
	for _, group := range together {
		if slices.ContainsFunc(group, func(name string) bool { return shared[name] == nil }) {
			maps.DeleteFunc(shared, func(name string, _ *ebpf.Map) bool { return slices.Contains(group, name) })
		}
	}
	return shared
}

// Losses tells what of the state other code for the same algorithm would not carry on. A field
// that the new code lacks, and that [code.Renamed] does not account for, is an error.
func (h *Handle) Losses(c code.Code) (remarks []string, err error) {
	schemas, err := c.Schemas()
	if err != nil || h.Record.Algorithm != c.Name {
		return nil, err
	}
	var missing []string
	check := func(name string, was, now layout.Layout) {
		was, losses := was.After(code.Renamed[name])
		for _, loss := range losses {
			remarks = append(remarks, "this version no longer keeps "+loss)
		}
		for _, field := range layout.Convert(was, now).Missing {
			missing = append(missing, strings.TrimSuffix(name+"."+field, "."))
		}
	}
	check(CountersMap, layout.Words(h.Record.Slots), layout.Words(c.Slots()))
	names := slices.Sorted(maps.Keys(h.Record.Maps))
	for _, name := range slices.Compact(slices.Sorted(slices.Values(append(names, PrefixesMap)))) {
		all, err := h.asRecorded(name)
		switch lost := h.lost[h.Record.pinOf(name)]; {
		case lost != nil:
			remarks = append(remarks, fmt.Sprintf("the map %s had lost its pin, and starts afresh", name))
		case slices.Contains([]string{ParamsMap, CountersMap, ArmsMap}, name) || h.Has(name) && h.Record.Maps[name].Fingerprint == schemas[name].Fingerprint:
		case err != nil && !errors.As(err, new(lostError)):
			missing = append(missing, name)
		case len(all) > 0 && (isSum(all[0].Map) || isTable(all[0].Map) || all[0].Type() == ebpf.ArrayOfMaps):
			check(name, all[0].Key, schemas[name].Key)
			check(name, all[0].Value, schemas[name].Value)
		}
	}
	if len(missing) > 0 {
		const named = 5
		return nil, fmt.Errorf("%s holds state that this ssctl has no place for (%s), so it stays as it is; use the version that loaded it (%s), or run 'ssctl unload %[1]s' to start afresh",
			h.Folder.Name, strings.Join(missing[:min(named, len(missing))], ", "), h.Record.Version)
	}
	return remarks, nil
}

// copyTables gives each new table the records of the old one.
func copyTables(from, to *Handle) (remarks []string, err error) {
	for _, name := range slices.Sorted(maps.Keys(to.Record.Maps)) {
		table := layout.Map{Map: to.maps[to.Record.pinOf(name)], Schema: to.Record.Maps[name].Schema}
		if !isTable(table.Map) || from.Record.pinOf(name) == to.Record.pinOf(name) || name == PrefixesMap && from.Record.Algorithm != to.Record.Algorithm {
			continue
		}
		old, _ := from.Generations(name) // The losses tell of one that is missing.
		if len(old) == 0 {
			continue
		}
		// The connection that holds a record will release it in the old table. Every prefix is queued here.
		old[0].Value = old[0].Value.Without("in_use").Without("unqueued")
		var order *ebpf.Map
		if name == PrefixesMap {
			order = to.maps[to.Record.pinOf(prefixOrderMap)]
		}
		left, err := copyRecords(old[0], table, order)
		if err != nil {
			return nil, fmt.Errorf("carry over the %s: %w", name, err)
		}
		if left > 0 {
			remarks = append(remarks, fmt.Sprintf("dropped %d of the %s, for which the new table has no room", left, name))
		}
	}
	return remarks, nil
}

// copyRecords also queues each key in order, if there is one. It counts the records that did not fit.
func copyRecords(from, to layout.Map, order *ebpf.Map) (left int, err error) {
	err = from.Each(to.Schema, func(key, value []byte) error {
		err := to.Update(key, value, ebpf.UpdateNoExist)
		if errors.Is(err, unix.E2BIG) {
			left++
			return nil
		}
		if order != nil {
			err = cmp.Or(err, order.Put(nil, key))
		}
		return err
	})
	return left, err
}
