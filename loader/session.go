package loader

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/capability"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/defaults"
	"ssctl/loader/internal/store"
)

// Session holds the writers' lock. Each of its changes takes effect at once, and happens wholly
// or not at all. It is not for concurrent use.
type Session struct {
	ctx      context.Context
	host     Host
	store    store.Store
	defaults defaults.Editor
	probed   *code.Kernel
	undo     []func() error
	release  func() error
	// unusedArms is set once a policy has changed, which can leave counters that no rule uses.
	unusedArms bool
	unloaded   []string
	periods    []savedPeriod
}

// Begin takes the lock, mounting the file system if need be, and completes whatever a killed
// process left half done. The context bounds the session's waits.
func (h Host) Begin(ctx context.Context) (*Session, error) {
	if err := capability.Require("changing what is loaded", capability.BPF); err != nil {
		return nil, err
	}
	s := &Session{ctx: ctx, host: h, store: h.store()}
	s.defaults = defaults.Editor{Store: s.store, OnRollback: s.onRollback}
	var err error
	if s.release, err = s.store.Lock(ctx, func() { h.notef("Waiting for another ssctl to finish.") }); err != nil {
		return nil, err
	}
	if err := s.recover(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	_ = s.SavePeriods() // Closing tells of it, if a period has ended by then.
	return s, nil
}

// Update calls change within a session, and rolls back if that fails.
func (h Host) Update(ctx context.Context, change func(*Session) error) error {
	s, err := h.Begin(ctx)
	if err != nil {
		return err
	}
	if err = change(s); err != nil {
		err = errors.Join(err, s.Rollback())
	}
	return errors.Join(err, s.Close())
}

// Close releases the lock and keeps the changes. If nothing is loaded, it leaves no file behind.
func (s *Session) Close() error {
	if s.release != nil {
		s.endPeriods()
	}
	if s.unusedArms { // No sooner, since a rollback wants them back.
		s.unusedArms = false
		s.pruneArms()
	}
	s.noteOrphanedRules()
	release := s.release
	if s.release, s.undo = nil, nil; release == nil {
		return nil
	}
	return errors.Join(s.defaults.Tidy(), release())
}

// Open opens a loaded congestion control for reading and writing.
func (s *Session) Open(name string) (*Registration, error) {
	return registration(s.store.Open(name, true))
}

// Names returns what is loaded, in order.
func (s *Session) Names() ([]string, error) { return s.store.Names() }

// onRollback adds a step to [Session.Rollback].
func (s *Session) onRollback(undo func() error) { s.undo = append(s.undo, undo) }

// Rollback undoes the session's changes, the last one first. Upgraded code stays upgraded, and
// what was unloaded returns with its parameters but without its counts: so unload last.
func (s *Session) Rollback() error {
	undo, ctx := s.undo, s.ctx
	s.ctx = context.WithoutCancel(ctx)
	var err error
	for _, one := range slices.Backward(undo) {
		err = errors.Join(err, one())
	}
	s.undo, s.ctx = nil, ctx
	if err != nil {
		return fmt.Errorf("roll back: %w", err)
	}
	return nil
}

func (s *Session) kernel() (k *code.Kernel, err error) {
	if s.probed == nil {
		s.probed, err = probeAndSweep()
	}
	return s.probed, err
}

// recover never lets one congestion control's trouble stand in the way of the others.
func (s *Session) recover() error {
	if err := s.defaults.Import(); err != nil {
		return err
	}
	names, err := s.store.FolderNames()
	for _, name := range names {
		if err := s.recoverFolder(s.store.Folder(name)); err != nil {
			s.host.notef("Could not complete an interrupted change to %s: %v", name, err)
		}
	}
	return err
}

func (s *Session) recoverFolder(f store.Folder) error {
	rec, err := f.Read()
	switch {
	case errors.Is(err, fs.ErrNotExist) && f.HoldsName():
		return nil // No crash leaves this. Someone has removed the record, and sockets still rely on the registration.
	case errors.Is(err, fs.ErrNotExist):
		return f.Discard(s.ctx)
	case errors.Is(err, ErrNewerLayout), errors.Is(err, bpffs.ErrMalformed):
		return nil // Whoever asks for it will hear of it.
	case err != nil:
		return err
	case rec.Unloading:
		s.host.notef("Completing the interrupted unload of %s.", f.Name)
		f.AwaitUnpinnedLink(s.ctx, rec)
		_, err = s.finishUnload(f, rec)
		return err
	case rec.Pending != nil:
		s.host.notef("Completing the interrupted load of %s.", f.Name)
		if err := f.Register(s.ctx, rec); err != nil {
			return err
		}
		_, err = s.finishLoad(f, rec)
		return err
	default:
		return f.ForgetOldCode(rec)
	}
}
