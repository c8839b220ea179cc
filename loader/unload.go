package loader

import (
	"errors"
	"fmt"
	"io/fs"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
	"ssctl/loader/internal/defaults"
	"ssctl/loader/internal/store"
)

// Unload puts back the earlier default wherever the congestion control is the default, and
// unregisters it. Sockets that run it go on doing so. What is not loaded is [Unchanged].
func (s *Session) Unload(name string) (Outcome, error) {
	if err := s.ctx.Err(); err != nil {
		return Outcome{}, err
	}
	if bpf.CheckName(name) != nil {
		return Outcome{}, s.store.NotLoaded(name)
	}
	f := s.store.Folder(name)
	rec, err := f.Read()
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, bpffs.ErrMalformed) {
		return s.unloadRemains(f)
	} else if err != nil {
		return Outcome{}, err
	}
	if err := defaults.CheckMovable(name); err != nil {
		return Outcome{}, err
	}
	r, err := f.Open(rec, false)
	if err != nil {
		return Outcome{}, err
	}
	restore := s.restorer(r)
	_ = r.Close()

	rec.Unloading = true
	if err := f.Write(rec); err != nil {
		return Outcome{}, err
	}
	outcome, err := s.finishUnload(f, rec)
	s.onRollback(func() error {
		if err := restore(); err != nil {
			return err
		}
		for _, d := range outcome.Defaults {
			if err := defaults.Write(d, name); err != nil {
				return err
			}
		}
		return nil
	})
	return outcome, err
}

// unloadAll unloads everything that it can.
func (s *Session) unloadAll() ([]Outcome, error) {
	names, err := s.store.FolderNames()
	outcomes, unloadErr := forEach(names, s.Unload)
	reverted, revertErr := s.defaults.RevertAll()
	for _, d := range reverted {
		s.host.notef("The default in %s is %s again.", d.Namespace, d.Name)
	}
	return outcomes, errors.Join(err, unloadErr, revertErr, store.Sweep())
}

func (s *Session) finishUnload(f store.Folder, rec *store.Record) (Outcome, error) {
	outcome := Outcome{Name: f.Name, Algorithm: rec.Algorithm, Action: Unloaded, Routes: defaults.Routes(f.Name)}
	all := rec.AllOps()
	memory, err := defaults.Recall(s.store)
	if err != nil {
		return outcome, err
	}
	// Defaults first, so that a default can always be selected too.
	var moved defaults.Moved
	moved.Restore(f.Name, memory)
	if err := f.Unregister(s.ctx); err != nil {
		return outcome.with(moved), fmt.Errorf("unregister %s: %w", f.Name, err)
	}
	if len(moved.Defaults) > 0 && f.Users(all...) > 0 {
		moved.Restore(f.Name, memory) // A namespace made meanwhile has inherited it.
	}
	outcome.OldUsers = f.Users(all...)
	f.LeaveRecord(rec)
	s.unusedArms, s.unloaded = s.unusedArms || rec.Algorithm == bpf.PolicyKind, append(s.unloaded, f.Name)
	if err = s.defaults.Forget(f.Name, moved); err == nil {
		err = f.Discard(s.ctx)
	}
	return outcome.with(moved), err
}

// unloadRemains clears up after a congestion control whose record is gone.
func (s *Session) unloadRemains(f store.Folder) (Outcome, error) {
	outcome := Outcome{Name: f.Name, Action: Unchanged}
	if f.HasRecord() {
		outcome.Action = Unloaded
	}
	before, err := tcpcc.Exists(f.Name)
	if err := errors.Join(err, f.Discard(s.ctx), store.Sweep()); err != nil {
		return outcome, err
	}
	if exists, err := tcpcc.Exists(f.Name); err != nil {
		return outcome, err
	} else if exists {
		return outcome, notOurs(f.Name)
	}
	moved, err := s.defaults.RestoreUnrecorded(f.Name)
	if outcome = outcome.with(moved); before || len(outcome.Defaults) > 0 {
		outcome.Action = Unloaded
	}
	loaded, _ := s.Names()
	if meant, isNear := suggest.Nearest(f.Name, loaded); isNear && outcome.Action == Unchanged {
		s.host.notef("Did you mean %q?", meant)
	}
	return outcome, err
}

func notOurs(name string) error {
	return invalid.Errorf("%s is %w here: %s", name, ErrNotLoaded, store.ForeignOwner)
}

func (s *Session) evict(name string) (Outcome, error) {
	outcome, err := s.Unload(name)
	if bpf.CheckName(name) != nil || !errors.Is(err, ErrNotLoaded) && !errors.Is(err, ErrNewerLayout) {
		return outcome, err
	}
	if err := defaults.CheckMovable(name); err != nil {
		return Outcome{}, err
	}
	byName, err := store.InKernel()
	for _, ops := range byName[name] {
		err = errors.Join(err, ops.Evict())
	}
	if err != nil {
		return Outcome{}, fmt.Errorf("unregister %s: %w", name, err)
	}
	outcome, err = s.unloadRemains(s.store.Folder(name))
	outcome.Action = Unloaded
	return outcome, err
}
