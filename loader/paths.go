package loader

import (
	"errors"
	"slices"
	"sync"
	"time"

	"ssctl/bpf"
	"ssctl/loader/internal/defaults"
	"ssctl/loader/internal/store"
	"ssctl/maps"
)

// SavedPath is a record of Careful Resume, with the congestion control that keeps it.
type SavedPath struct {
	bpf.Path
	Name string
	// Namespace describes the record's network namespace. It is empty if that is out of reach or gone.
	Namespace string
	// Expired is set once the record is older than resume_lifetime.
	Expired bool
}

// SavedPrefix is [SavedPath] for the record of a prefix.
type SavedPrefix struct {
	bpf.Prefix
	Name, Namespace string
	Expired         bool
	// Withheld is set while a lost first window holds later ones to the kernel's.
	Withheld bool
}

// SavedPaths returns the records of these congestion controls, or of all if none is given.
func (h Host) SavedPaths(names ...string) ([]SavedPath, error) {
	return listSaved(h, names, (*maps.Paths).List, func(p bpf.Path, k keeper) SavedPath {
		return SavedPath{p, k.name, k.namespaces()[p.NamespaceCookie], k.expired(p.Seen)}
	})
}

// SavedPrefixes is [Host.SavedPaths] for the records of prefixes.
func (h Host) SavedPrefixes(names ...string) ([]SavedPrefix, error) {
	return listSaved(h, names, (*maps.Paths).Prefixes, func(p bpf.Prefix, k keeper) SavedPrefix {
		return SavedPrefix{p, k.name, k.namespaces()[p.NamespaceCookie], k.expired(p.Seen), p.Lost != 0 && !k.expired(p.Lost)}
	})
}

// FlushPaths forgets what [Host.SavedPaths] would return, and counts it.
func (s *Session) FlushPaths(names ...string) (flushed int, err error) {
	return s.flushSaved(names, (*maps.Paths).Flush)
}

// FlushPrefixes forgets what [Host.SavedPrefixes] would return, and counts it.
func (s *Session) FlushPrefixes(names ...string) (flushed int, err error) {
	return s.flushSaved(names, (*maps.Paths).FlushPrefixes)
}

// keeper is the congestion control that a record belongs to.
type keeper struct {
	name       string
	lifetime   time.Duration
	namespaces func() map[uint64]string
}

func (k keeper) expired(since time.Duration) bool { return maps.Now()-since > k.lifetime }

func listSaved[R bpf.Path | bpf.Prefix, S SavedPath | SavedPrefix](h Host, names []string, list func(*maps.Paths) ([]R, error), describe func(R, keeper) S) (saved []S, err error) {
	namespaces := sync.OnceValue(defaults.NamespacesByCookie)
	err = h.eachPaths(names, false, func(r *Registration, paths *maps.Paths) error {
		values, err := r.Values()
		if err != nil {
			return err
		}
		records, err := list(paths)
		for _, record := range records {
			saved = append(saved, describe(record, keeper{r.Name, time.Duration(values["resume_lifetime"]) * time.Microsecond, namespaces}))
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return saved, nil
}

func (s *Session) flushSaved(names []string, flush func(*maps.Paths) (int, error)) (flushed int, err error) {
	err = s.host.eachPaths(names, true, func(_ *Registration, paths *maps.Paths) error {
		n, err := flush(paths)
		flushed += n
		return err
	})
	return flushed, err
}

// eachPaths opens every congestion control before it visits one, so that a wrong name changes nothing.
func (h Host) eachPaths(names []string, writable bool, visit func(*Registration, *maps.Paths) error) (err error) {
	all := len(names) == 0
	if all {
		if names, err = h.Names(); err != nil {
			return err
		}
	}
	var visits []func() error
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		r, err := registration(h.store().Open(name, writable))
		if all && errors.Is(err, ErrNotLoaded) {
			continue
		} else if err != nil {
			return err
		}
		defer r.Close()
		if all && !r.handle.Has(store.PathsMap) {
			continue
		}
		paths, err := r.Paths()
		if err != nil {
			return err
		}
		visits = append(visits, func() error { return visit(r, paths) })
	}
	for _, one := range visits {
		err = errors.Join(err, one())
	}
	return err
}
