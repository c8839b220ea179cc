package loader

import (
	"errors"
	"slices"

	"ssctl/bpf"
	"ssctl/loader/internal/defaults"
	"ssctl/loader/internal/store"
	"ssctl/maps"
)

// SavedPath is a record of Careful Resume, with the name that keeps it.
type SavedPath struct {
	bpf.Path
	Name string
	// Namespace describes the record's network namespace. It is empty if that is out of reach or gone.
	Namespace string
	// Expired is set once the record is older than the name's resume_lifetime.
	Expired bool
}

// SavedPaths returns the records of these names, or of all that are loaded if none is given.
func (h Host) SavedPaths(names ...string) (saved []SavedPath, err error) {
	err = h.eachPaths(names, false, func(r *Registration, paths *maps.Paths) error {
		values, err := r.Values()
		if err != nil {
			return err
		}
		list, err := paths.List()
		for _, path := range list {
			expired := (maps.Now() - path.Seen).Microseconds() > int64(values["resume_lifetime"])
			saved = append(saved, SavedPath{Path: path, Name: r.Name, Expired: expired})
		}
		return err
	})
	if err != nil || len(saved) == 0 {
		return nil, err
	}
	places := defaults.NamespacesByCookie()
	for i := range saved {
		saved[i].Namespace = places[saved[i].NamespaceCookie]
	}
	return saved, nil
}

// FlushPaths forgets what [Host.SavedPaths] would return, and counts it.
func (s *Session) FlushPaths(names ...string) (flushed int, err error) {
	err = s.host.eachPaths(names, true, func(_ *Registration, paths *maps.Paths) error {
		n, err := paths.Flush()
		flushed += n
		return err
	})
	return flushed, err
}

// eachPaths opens every name before it visits one, so that a wrong name changes nothing.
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
