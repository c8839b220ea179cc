package store

import (
	"errors"
	stdmaps "maps"
	"slices"
	"strings"

	"github.com/cilium/ebpf"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/structops"
)

// Unloaded code lives on in the sockets that run it, and a listener hands it to every connection
// that it accepts. An unload leaves no pin behind, so it ties the record to that code instead. The
// next load of the same name finds it there, and treats the code as an upgrade would.
//
// Both steps take CAP_SYS_ADMIN. Without it the old code runs on, uncounted.

// LeaveRecord ties the record to whichever of its code is still in use.
func (f Folder) LeaveRecord(rec *Record) {
	document, err := bpffs.OpenMap(f.path(recordPin), false)
	if err != nil {
		return
	}
	defer document.Close()
	for _, id := range rec.AllOps() {
		if state, err := f.inspect(id); err == nil && state.References > 0 {
			_ = state.Bind(document)
		}
	}
}

// leftRecord returns the record that the latest unload has left under the folder's name, or nil.
func (f Folder) leftRecord() *Record {
	all, _ := structops.List()
	var ids []ebpf.MapID
	for _, ops := range all {
		if ops.References > 0 && ops.IsCalled(f.Name) {
			bound, _ := ops.Maps()
			ids = append(ids, bound...)
		}
	}
	slices.Sort(ids)
	for _, id := range slices.Backward(ids) {
		if rec, err := bpffs.ReadByID[Record](id); err == nil && rec.Layout == LayoutVersion {
			rec.completeRelease()
			return &rec
		}
	}
	return nil
}

// openLeftover pins and opens what is left of the unloaded code, or returns nil. As far as maps
// can be shared with new code, they are made to look as after a first load.
func (f Folder) openLeftover() (*Handle, error) {
	rec := f.leftRecord()
	if rec == nil {
		return nil, nil
	}
	if err := bpffs.Mkdir(f.Dir); err != nil {
		return nil, ExplainAccess(err)
	}
	tables := []string{PathsMap, PrefixesMap, prefixOrderMap}
	stdmaps.DeleteFunc(rec.Maps, func(name string, _ pinnedMap) bool { return slices.Contains(tables, name) })
	f.RestorePins(rec)
	for _, id := range rec.OldOps {
		f.restorePin(pin{opsMap, id})
	}
	h, err := f.Open(rec, true)
	if err != nil {
		return nil, err
	}
	stdmaps.DeleteFunc(rec.Maps, func(name string, _ pinnedMap) bool { return h.lost[rec.pinOf(name)] != nil })
	clear(h.lost)
	if err := h.restartCounts(); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// restartCounts gives the counters a baseline, because zeroing them would lose the live flows.
// Those count as started, since they will count as closed.
func (h *Handle) restartCounts() (err error) {
	for p, m := range h.maps {
		if m.Type() == ebpf.PerCPUArray && p.name != CountersMap {
			for key := range m.MaxEntries() {
				err = errors.Join(err, m.Put(key, slices.Repeat([][]byte{make([]byte, m.ValueSize())}, ebpf.MustPossibleCPU())))
			}
		}
	}
	h.Record.Baseline = nil
	counters, _ := h.Counters() // No pin is lost.
	armsErr := KeepArms(counters, nil)
	counts, readErr := counters.Read()
	if readErr == nil {
		counts["total.flows_started"] = counts["total.flows_closed"]
	}
	stdmaps.DeleteFunc(counts, func(slot string, count uint64) bool { return count == 0 || strings.HasPrefix(slot, "live.") })
	h.Record.Baseline = counts
	return errors.Join(err, armsErr, readErr)
}
