package loader

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/capability"
	"ssctl/internal/poll"
)

const (
	// A writer holds the lock for a fraction of a second.
	quietWait = 2 * time.Second
	lockWait  = 2 * time.Minute
)

// Session holds the writers' lock. Each of its changes takes effect at once, and happens wholly
// or not at all. It is not for concurrent use.
type Session struct {
	ctx     context.Context
	host    Host
	probed  *kernel
	undo    []func() error
	release func() error
	// strayArms is set once a policy has changed, which can leave counters that no rule uses.
	strayArms bool
	unloaded  []string
}

// Begin takes the lock, mounting the file system if need be, and completes whatever a killed
// process left half done. The context bounds the session's waits.
func (h Host) Begin(ctx context.Context) (*Session, error) {
	if err := capability.Require("changing what is loaded", capability.BPF); err != nil {
		return nil, err
	}
	h.BPFFS = h.mountPoint()
	unmount, err := bpffs.Mount(ctx, h.BPFFS)
	if err != nil {
		return nil, err
	}
	unlock, err := h.lock(ctx)
	if err != nil {
		unmount()
		return nil, err
	}
	s := &Session{ctx: ctx, host: h, release: func() error {
		defer unmount()
		defer unlock()
		names, err := h.folderNames()
		if err == nil && len(names) == 0 {
			// Both fail, rightly, if another session has begun to use them.
			_, _ = os.Remove(filepath.Join(h.root(), lockName)), os.Remove(h.root())
		}
		return err
	}}
	if err := s.recover(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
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

func (h Host) lock(ctx context.Context) (unlock func(), err error) {
	path := filepath.Join(h.root(), lockName)
	try := func() (bool, error) {
		if err = bpffs.MkdirTrusted(h.root()); err == nil {
			unlock, err = bpffs.TryLock(path)
		}
		if errors.Is(err, bpffs.ErrLocked) || errors.Is(err, fs.ErrNotExist) {
			return false, nil
		}
		return true, explainAccess(err)
	}
	waitErr := poll.Until(ctx, quietWait, try)
	if errors.Is(waitErr, poll.ErrTimeout) {
		h.notef("Waiting for another ssctl to finish.")
		waitErr = poll.Until(ctx, lockWait, try)
	}
	if errors.Is(waitErr, poll.ErrTimeout) {
		return nil, fmt.Errorf("another process has held %s for %v; find it with 'lslocks'", path, lockWait)
	}
	return unlock, waitErr
}

// Close releases the lock and keeps the changes. If nothing is loaded, it leaves no file behind.
func (s *Session) Close() error {
	s.pruneArms()
	s.noteOrphanedRules()
	release := s.release
	s.release, s.undo = func() error { return nil }, nil
	return release()
}

// Open opens a loaded name for reading and writing.
func (s *Session) Open(name string) (*Registration, error) { return s.host.open(name, true) }

// Names returns what is loaded, in order.
func (s *Session) Names() ([]string, error) { return s.host.Names() }

// onRollback adds a step to [Session.Rollback].
func (s *Session) onRollback(undo func() error) { s.undo = append(s.undo, undo) }

// Rollback undoes the session's changes, the last one first. Upgraded code stays upgraded, and
// an unloaded name returns with its parameters but without its counts: so unload last.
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

func (s *Session) kernel() (*kernel, error) {
	if s.probed != nil {
		return s.probed, nil
	}
	k, err := probeToLoad()
	if err != nil {
		return nil, err
	}
	s.probed = k
	return k, k.sweep()
}

// recover never lets one name's trouble stand in the way of the others.
func (s *Session) recover() error {
	names, err := s.host.folderNames()
	for _, name := range names {
		if err := s.recoverName(s.host.folder(name)); err != nil {
			s.host.notef("Could not complete an interrupted change to %s: %v", name, err)
		}
	}
	return err
}

func (s *Session) recoverName(f folder) error {
	rec, err := f.read()
	switch {
	case errors.Is(err, fs.ErrNotExist) && f.holdsName():
		return nil // No crash leaves this. Someone has removed the record, and sockets still rely on the name.
	case errors.Is(err, fs.ErrNotExist):
		return s.discard(f)
	case errors.Is(err, ErrNewerLayout), errors.Is(err, bpffs.ErrMalformed):
		return nil // Whoever asks for the name will hear of it.
	case err != nil:
		return err
	case rec.Unloading:
		s.host.notef("Completing the interrupted unload of %s.", f.name)
		if rec.Linked && !f.has(linkPin) {
			_ = awaitRelease(s.ctx, f.name) // If the name stays, it is someone else's by now.
		}
		_, err = s.finishUnload(f, rec)
		return err
	case rec.Pending != nil:
		s.host.notef("Completing the interrupted load of %s.", f.name)
		if err := s.register(f, rec); err != nil {
			return err
		}
		_, err = s.settle(f, rec)
		return err
	default:
		return f.forgetOldCode(rec)
	}
}
