package store

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/internal/linux/structops"
	"ssctl/internal/linux/tcpcc"
)

// Registered asks the kernel whether sockets can select the folder's code.
func (f Folder) Registered(rec *Record) bool {
	if rec.Linked {
		if link, err := structops.OpenLink(f.path(linkPin)); err == nil {
			defer link.Close()
			target, err := link.Target()
			return err == nil && target != 0
		} else if !errors.Is(err, fs.ErrPermission) {
			return false
		}
	} else if state, err := f.inspect(rec.Ops); err == nil && rec.Pending == nil {
		return state.Registered
	}
	exists, _ := tcpcc.Exists(f.Name) // A link opens only for writing.
	return exists
}

// Faults lists what loading the congestion control again would repair.
func (f Folder) Faults(rec *Record) (faults []string) {
	if rec.Pending != nil {
		faults = append(faults, "the load of "+f.Name+" has not finished")
	} else if !f.Registered(rec) {
		faults = append(faults, f.Name+" is no longer registered, so sockets cannot select it")
	}
	for _, p := range f.lostPins(rec) {
		faults = append(faults, fmt.Sprintf("%s has lost its pin %v", f.Name, p))
	}
	if !rec.Linked && !f.has(anchorPin(rec.Ops)) {
		faults = append(faults, fmt.Sprintf("%s has lost its pin %v", f.Name, anchorPin(rec.Ops)))
	}
	return faults
}

func (f Folder) lostPins(rec *Record) []pin {
	inner, _ := f.innerPins(rec)
	return slices.DeleteFunc(append(rec.mapPins(), inner...), func(p pin) bool {
		m, err := f.open(p, false)
		_ = m.Close()
		return !errors.Is(err, fs.ErrNotExist)
	})
}

// RestorePins pins again the lost maps that the programs have kept alive. That takes
// CAP_SYS_ADMIN; without it they start afresh.
func (f Folder) RestorePins(rec *Record) {
	for range 2 { // An inner map shows only once its outer one is back.
		for _, p := range f.lostPins(rec) {
			f.restorePin(p)
		}
	}
}

func (f Folder) restorePin(p pin) {
	if m, err := ebpf.NewMapFromID(p.id); err == nil {
		_ = errors.Join(f.remove(p.String()), f.pinMap(m, p), m.Close())
	}
}
