package loader

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/structops"
	"ssctl/internal/linux/tcpcc"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/defaults"
	"ssctl/loader/internal/store"
)

// Status is what is loaded, checked against the kernel.
type Status struct {
	Loaded []Entry
	// Defaults has every namespace that could be entered, the caller's first.
	Defaults []Default
	// Unreachable counts the others, as far as this process can see them.
	Unreachable int
	// Elsewhere has what an ssctl keeps in another file system, or in one that a mount
	// has covered. Finding them takes CAP_SYS_ADMIN.
	Elsewhere []string
	// Draining is what has been unloaded and is still in use. That too takes CAP_SYS_ADMIN.
	Draining []Draining
	Problems []Problem
}

// Draining is an unloaded congestion control, with the sockets and namespaces that still run it.
type Draining struct {
	Name  string
	Users int
}

// Entry is one loaded congestion control.
type Entry struct {
	Info
	// Registered is false if sockets cannot select it.
	Registered bool
	// Changed holds the parameters that are not at their defaults, as KEY=VALUE.
	Changed []string
	// Tables is what an algorithm was loaded with.
	Tables bpf.Tables
	// Rules counts those of a policy.
	Rules int
	// Users counts the sockets and namespaces that run the code, and OldUsers those on replaced code.
	Users, OldUsers int
	BBR             BBRState
	// Lacks is what it has to do without on this kernel.
	Lacks []Lack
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
	pins := h.store()
	if unlock, err := pins.Share(ctx); err == nil {
		defer unlock()
	}
	names, err := pins.FolderNames()
	if err != nil {
		return Status{}, err
	}
	var status Status
	for _, name := range names {
		if err := status.add(pins.Folder(name)); err != nil {
			return Status{}, err
		}
	}
	status.Unreachable = defaults.Each(func(d Default) { status.Defaults = append(status.Defaults, d) })
	status.findUnpinned(pins, names)
	status.findStaleDefaults(names)
	status.findBlindTrials(h)
	return status, ctx.Err()
}

func (s *Status) problem(name, repair, what string) {
	if repair != "" {
		repair = fmt.Sprintf("ssctl %s %s", repair, name)
	}
	s.Problems = append(s.Problems, Problem{name, what, repair})
}

func (s *Status) add(f store.Folder) error {
	rec, err := f.Read()
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, bpffs.ErrMalformed):
		s.problem(f.Name, "unload", f.Name+" has pins but no record")
		return nil
	case errors.Is(err, ErrNewerLayout):
		s.problem(f.Name, "", err.Error())
		return nil
	case err != nil:
		return err
	case rec.Unloading:
		s.problem(f.Name, "unload", "the unload of "+f.Name+" has not finished")
		return nil
	}
	r, err := f.Open(rec, false)
	if err != nil {
		return err
	}
	defer r.Close()
	entry := Entry{Info: infoOf(r), Tables: rec.Tables, Registered: f.Registered(rec), OldUsers: f.Users(rec.OldOps...), Users: f.Users(rec.Ops)}
	if entry.Registered {
		entry.Users = max(entry.Users-1, 0) // The registration counts too.
	}
	if values, err := r.Values(); err == nil {
		entry.Changed = rec.Changed(values)
	}
	entry.Rules, entry.Lacks = s.addPolicy(r), lacksOf(r)
	var bbrProblem Problem
	if entry.BBR, bbrProblem = examineBBR(r); bbrProblem.What != "" {
		s.Problems = append(s.Problems, bbrProblem)
	}
	s.Loaded = append(s.Loaded, entry)
	for _, fault := range f.Faults(rec) {
		s.problem(f.Name, "upgrade", fault)
	}
	if _, err := code.Find(rec.Algorithm); err == nil && entry.Outdated {
		s.problem(f.Name, "upgrade", fmt.Sprintf("%s runs other code than this binary's, from ssctl %s", f.Name, rec.Version))
	}
	return nil
}

// findUnpinned looks for code that some ssctl has in the kernel, but the folders know nothing of.
func (s *Status) findUnpinned(pins store.Store, known []string) {
	byName, _ := store.InKernel()
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		rec, _ := pins.Folder(name).Read()
		users := 0
		for _, ops := range byName[name] {
			if rec == nil || !slices.Contains(rec.AllOps(), ops.ID) {
				users += ops.References
			}
		}
		if i := slices.IndexFunc(s.Loaded, func(e Entry) bool { return e.Name == name }); i >= 0 {
			s.Loaded[i].OldUsers += users
		}
		if slices.Contains(known, name) {
			continue
		}
		// Only a kernel without links keeps such a one registered.
		if slices.ContainsFunc(byName[name], func(ops structops.Found) bool { return ops.Orphaned }) {
			s.problem(name, "unload", name+" is registered, but its pins or its process are gone")
		} else if strings.HasPrefix(name, code.PrivatePrefix) {
			continue
		} else if exists, _ := tcpcc.Exists(name); exists {
			s.Elsewhere = append(s.Elsewhere, name)
		} else if users > 0 {
			s.Draining = append(s.Draining, Draining{name, users})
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
