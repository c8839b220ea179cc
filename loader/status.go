package loader

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	"ssctl/bpf"
	"ssctl/internal/bpffs"
	"ssctl/internal/capability"
	"ssctl/internal/structops"
	"ssctl/internal/tcpcc"
)

// Status is what is loaded, checked against the kernel.
type Status struct {
	Loaded []Entry
	// Defaults has every namespace that could be entered, the caller's first.
	Defaults []Default
	// Unreachable counts the others, as far as this process can see them.
	Unreachable int
	Problems    []Problem
}

// Entry is one loaded name.
type Entry struct {
	Info
	// Registered is false if sockets cannot select the name.
	Registered bool
	// Changed holds the parameters that are not at their defaults, as KEY=VALUE.
	Changed []string
	// Users counts the sockets and namespaces that run the code, and OldUsers those on replaced code.
	Users, OldUsers int
}

// Problem is something that is not as it should be.
type Problem struct {
	// Name is the congestion control concerned.
	Name string
	// What is a sentence, and Repair the command that puts it right, if there is one.
	What, Repair string
}

// Status changes nothing. If the caller may take the lock, it lets a change that is under way end.
func (h Host) Status(ctx context.Context) (Status, error) {
	h.BPFFS = h.mountPoint()
	if unlock, err := bpffs.Share(ctx, filepath.Join(h.root(), lockName), quietWait); err == nil {
		defer unlock()
	}
	names, err := h.folderNames()
	if err != nil {
		return Status{}, err
	}
	var status Status
	for _, name := range names {
		if err := status.add(h.folder(name)); err != nil {
			return Status{}, err
		}
	}
	status.Unreachable = eachDefault(func(d Default) { status.Defaults = append(status.Defaults, d) })
	status.findOrphans(names)
	status.findStaleDefaults(names)
	return status, ctx.Err()
}

func (s *Status) problem(name, repair, what string) {
	if repair != "" {
		repair = fmt.Sprintf("ssctl %s %s", repair, name)
	}
	s.Problems = append(s.Problems, Problem{name, what, repair})
}

func (s *Status) add(f folder) error {
	rec, err := f.read()
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, bpffs.ErrMalformed):
		s.problem(f.name, "unload", f.name+" has pins but no record")
		return nil
	case errors.Is(err, ErrNewerLayout):
		s.problem(f.name, "", err.Error())
		return nil
	case err != nil:
		return err
	case rec.Unloading:
		s.problem(f.name, "unload", "the unload of "+f.name+" has not finished")
		return nil
	}
	r, err := f.registration(rec, false)
	if err != nil {
		return err
	}
	defer r.Close()
	entry := Entry{Info: r.Info, Registered: f.registered(rec), OldUsers: f.users(rec.OldOps...), Users: f.users(rec.Ops)}
	if entry.Registered {
		entry.Users = max(entry.Users-1, 0) // The registration counts too.
	}
	if values, err := r.Values(); err == nil {
		definitions, _ := rec.definitions()
		entry.Changed = changedValues(definitions, values)
	}
	s.Loaded = append(s.Loaded, entry)
	for _, fault := range f.faults(rec) {
		s.problem(f.name, "upgrade", fault)
	}
	if _, err := findCode(r.Algorithm); err == nil && r.Outdated {
		s.problem(f.name, "upgrade", fmt.Sprintf("%s runs other code than this binary's, from ssctl %s", f.name, r.Version))
	}
	return nil
}

func changedValues(algorithm *bpf.Algorithm, values bpf.Values) (changed []string) {
	for _, p := range algorithm.Parameters {
		if values[p.Key] != p.Default {
			changed = append(changed, p.Key+"="+p.Format(values[p.Key]))
		}
	}
	return changed
}

// findOrphans looks for what only a kernel without links keeps registered after its pins have gone.
func (s *Status) findOrphans(known []string) {
	if !capability.SysAdmin.Held() {
		return
	}
	found, _ := structops.Census()
	types := btf.NewCache()
	for _, ops := range found {
		if !ops.Registered || ops.Anchored {
			continue
		}
		if name, err := ops.Name(types); err == nil && !slices.Contains(known, name) {
			s.problem(name, "unload", name+" is registered, but its pins or its process are gone")
		}
	}
}

func (s *Status) findStaleDefaults(known []string) {
	for _, d := range s.Defaults {
		if slices.Contains(known, d.Name) {
			continue
		}
		if exists, err := tcpcc.Exists(d.Name); err == nil && !exists {
			s.problem(d.Name, "unload", fmt.Sprintf("new sockets in %s still run %s, which is no longer loaded", d.Namespace, d.Name))
		}
	}
}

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
