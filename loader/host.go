// Package loader registers congestion controls with the kernel, and finds, upgrades and
// unregisters them.
//
// A [Host] reads what is loaded, without a lock or a capability. A [Session] changes it, under the
// writers' lock. [LoadPrivate] registers an algorithm for the life of one process.
package loader

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"ssctl/loader/internal/store"
)

// DefaultBPFFS is where the BPF file system usually is.
const DefaultBPFFS = "/sys/fs/bpf"

var (
	// ErrNotLoaded means that no such congestion control is loaded.
	ErrNotLoaded = store.ErrNotLoaded
	// ErrNewerLayout means that a later ssctl has written the state, and this one must not touch it.
	ErrNewerLayout = store.ErrNewerLayout
)

// Host is the congestion controls that are pinned in one BPF file system.
type Host struct {
	// BPFFS is a directory on that file system. Empty means [DefaultBPFFS].
	BPFFS string
	// Cgroup is the directory of the cgroup in and below which trials time responses. Empty means
	// $SSCTL_CGROUP, or else the root.
	Cgroup string
	// StateDir keeps withdrawals and the periods of trials through a reboot. Empty means $SSCTL_STATE_DIR, or else [DefaultStateDir].
	StateDir string
	// Notify, if set, gets remarks for the operator, such as that an interrupted change was completed.
	Notify func(remark string)
}

func (h Host) notef(format string, args ...any) {
	if h.Notify != nil {
		h.Notify(fmt.Sprintf(format, args...))
	}
}

func (h Host) store() store.Store { return store.At(cmp.Or(h.BPFFS, DefaultBPFFS)) }

// Names returns what is loaded and pinned, in order.
func (h Host) Names() ([]string, error) { return h.store().Names() }

// AllNames returns [Host.Names], and then this process's private registrations. A process that has
// any needs no right to the pins, and without it sees only its own.
func (h Host) AllNames() ([]string, error) {
	private := store.PrivateNames()
	pinned, err := h.Names()
	if len(private) > 0 && errors.Is(err, fs.ErrPermission) {
		err = nil
	}
	return append(pinned, private...), err
}

// Upgrade brings these congestion controls, or all if none is given, to this binary's build,
// and repairs them. One failure does not hold back the others.
func (h Host) Upgrade(ctx context.Context, names ...string) ([]Outcome, error) {
	return h.each(ctx, names, func(s *Session) ([]Outcome, error) {
		if len(names) > 0 {
			return forEach(names, s.upgrade)
		}
		loaded, err := s.Names()
		if err != nil {
			return nil, err
		}
		return forEach(loaded, s.upgrade)
	})
}

// Unload calls [Session.Unload] for these congestion controls, or for all if none is given.
// One failure does not hold back the others.
func (h Host) Unload(ctx context.Context, names ...string) ([]Outcome, error) {
	return h.each(ctx, names, func(s *Session) ([]Outcome, error) {
		if len(names) > 0 {
			return forEach(names, s.Unload)
		}
		return s.unloadAll()
	})
}

// Evict is [Host.Unload] also for a congestion control whose state is out of reach: in another
// file system, under a later mount, or of a newer layout. It never touches what ssctl did not register.
func (h Host) Evict(ctx context.Context, names ...string) ([]Outcome, error) {
	return h.each(ctx, names, func(s *Session) ([]Outcome, error) { return forEach(names, s.evict) })
}

func (h Host) each(ctx context.Context, names []string, change func(*Session) ([]Outcome, error)) ([]Outcome, error) {
	s, err := h.Begin(ctx)
	if err != nil {
		// A package's scripts also run where nothing can be loaded, as in a container or a chroot.
		if found, listErr := h.store().FolderNames(); len(names) == 0 && len(found) == 0 && listErr == nil && ctx.Err() == nil && !errors.Is(err, fs.ErrInvalid) {
			return nil, nil
		}
		return nil, err
	}
	outcomes, err := change(s)
	return outcomes, errors.Join(err, s.Close())
}

func forEach(names []string, change func(string) (Outcome, error)) (outcomes []Outcome, err error) {
	for _, name := range names {
		if outcome, nameErr := change(name); nameErr == nil {
			outcomes = append(outcomes, outcome)
		} else {
			err = errors.Join(err, nameErr)
		}
	}
	return outcomes, err
}
