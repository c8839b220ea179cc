package loader

import (
	"context"
	"errors"
	"io/fs"
)

// Upgrade brings these names, or all that are loaded if none is given, to this binary's build,
// and repairs them. One name's failure does not hold back the others.
func (h Host) Upgrade(ctx context.Context, names ...string) ([]Outcome, error) {
	return h.each(ctx, names, func(s *Session) ([]Outcome, error) {
		if len(names) > 0 {
			return eachName(names, s.upgrade)
		}
		loaded, err := s.Names()
		if err != nil {
			return nil, err
		}
		return eachName(loaded, s.upgrade)
	})
}

// Unload calls [Session.Unload] for these names, or for all if none is given.
// One name's failure does not hold back the others.
func (h Host) Unload(ctx context.Context, names ...string) ([]Outcome, error) {
	return h.each(ctx, names, func(s *Session) ([]Outcome, error) {
		if len(names) > 0 {
			return eachName(names, s.Unload)
		}
		return s.unloadAll()
	})
}

// Evict is [Host.Unload] also for names whose state is out of reach: in another file system,
// under a later mount, or of a newer layout. It never touches what ssctl did not register.
func (h Host) Evict(ctx context.Context, names ...string) ([]Outcome, error) {
	return h.each(ctx, names, func(s *Session) ([]Outcome, error) { return eachName(names, s.evict) })
}

func (h Host) each(ctx context.Context, names []string, change func(*Session) ([]Outcome, error)) ([]Outcome, error) {
	s, err := h.Begin(ctx)
	if err != nil {
		// A package's scripts also run where nothing can be loaded, as in a container or a chroot.
		if found, listErr := h.folderNames(); len(names) == 0 && len(found) == 0 && listErr == nil && ctx.Err() == nil && !errors.Is(err, fs.ErrInvalid) {
			return nil, nil
		}
		return nil, err
	}
	outcomes, err := change(s)
	return outcomes, errors.Join(err, s.Close())
}

func eachName(names []string, change func(string) (Outcome, error)) (outcomes []Outcome, err error) {
	for _, name := range names {
		if outcome, nameErr := change(name); nameErr == nil {
			outcomes = append(outcomes, outcome)
		} else {
			err = errors.Join(err, nameErr)
		}
	}
	return outcomes, err
}
