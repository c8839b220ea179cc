package loader

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/structops"
	"ssctl/internal/linux/tcpcc"
)

// Status is what is loaded, checked against the kernel.
type Status struct {
	Loaded []Entry
	// Defaults has every namespace that could be entered, the caller's first.
	Defaults []Default
	// Unreachable counts the others, as far as this process can see them.
	Unreachable int
	// Elsewhere has the names that an ssctl keeps in another file system, or in one that a mount
	// has covered. Finding them takes CAP_SYS_ADMIN.
	Elsewhere []string
	Problems  []Problem
}

// Entry is one loaded name.
type Entry struct {
	Info
	// Registered is false if sockets cannot select the name.
	Registered bool
	// Changed holds the parameters that are not at their defaults, as KEY=VALUE.
	Changed []string
	// Rules counts those of a policy.
	Rules int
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
	status.findStrays(names)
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
	entry.Rules = s.addPolicy(r)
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

// findStrays looks for what some ssctl has registered, but the folders know nothing of.
func (s *Status) findStrays(known []string) {
	byName, _ := census()
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		if slices.Contains(known, name) {
			continue
		}
		// Only a kernel without links keeps such a one registered.
		if slices.ContainsFunc(byName[name], func(ops structops.Found) bool { return ops.Registered && !ops.Anchored }) {
			s.problem(name, "unload", name+" is registered, but its pins or its process are gone")
		} else if exists, _ := tcpcc.Exists(name); exists && !strings.HasPrefix(name, privatePrefix) {
			s.Elsewhere = append(s.Elsewhere, name)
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
