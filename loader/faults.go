package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/internal/linux/structops"
	"ssctl/internal/linux/tcpcc"
)

// registered asks the kernel whether the folder's code has the name.
func (f folder) registered(rec *record) bool {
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
	exists, _ := tcpcc.Exists(f.name) // A link opens only for writing.
	return exists
}

// faults lists what loading the name again would repair.
func (f folder) faults(rec *record) (faults []string) {
	if rec.Pending != nil {
		faults = append(faults, "the load of "+f.name+" has not finished")
	} else if !f.registered(rec) {
		faults = append(faults, f.name+" is no longer registered, so sockets cannot select it")
	}
	for _, p := range f.lostPins(rec) {
		faults = append(faults, fmt.Sprintf("%s has lost its pin %v", f.name, p))
	}
	if !rec.Linked && !f.has(anchorPin(rec.Ops)) {
		faults = append(faults, fmt.Sprintf("%s has lost its pin %v", f.name, anchorPin(rec.Ops)))
	}
	return faults
}

func (f folder) lostPins(rec *record) []pin {
	inner, _ := f.innerPins(rec)
	return slices.DeleteFunc(append(rec.mapPins(), inner...), func(p pin) bool {
		m, err := f.open(p, false)
		_ = m.Close()
		return !errors.Is(err, fs.ErrNotExist)
	})
}

// restorePins pins again the lost maps that the programs have kept alive. That takes
// CAP_SYS_ADMIN; without it they start afresh.
func (f folder) restorePins(rec *record) {
	for range 2 { // An inner map shows only once its outer one is back.
		for _, p := range f.lostPins(rec) {
			if m, err := ebpf.NewMapFromID(p.id); err == nil {
				_ = errors.Join(f.remove(p.String()), f.pinMap(m, p), m.Close())
			}
		}
	}
}
