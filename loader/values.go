package loader

import (
	"maps"

	"ssctl/bpf"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/store"
)

// Setting is a parameter with its value.
type Setting struct {
	bpf.Parameter
	Value uint32
}

// Settings returns these parameters of a loaded congestion control, or all of them if no key is given.
func (h Host) Settings(name string, keys ...string) (Info, []Setting, error) {
	r, err := h.store().Open(name, false)
	if err != nil {
		return Info{}, nil, err
	}
	defer r.Close()
	values, err := r.Values()
	if err != nil && r.Superseded() {
		return h.Settings(name, keys...)
	} else if err != nil {
		return Info{}, nil, err
	}
	algorithm, _ := r.Record.Definitions()
	var settings []Setting
	for _, key := range keys {
		p, err := algorithm.Parameter(key)
		if err != nil {
			return Info{}, nil, err
		}
		settings = append(settings, Setting{p, values[key]})
	}
	if len(keys) == 0 {
		for _, p := range algorithm.Parameters {
			settings = append(settings, Setting{p, values[p.Key]})
		}
	}
	return infoOf(r), settings, nil
}

// Set applies assignments of the form KEY=VALUE, all or none, and reports whether a value changed.
func (s *Session) Set(name string, assignments ...string) (changed bool, err error) {
	if changed, err = s.edit(name, assigning(assignments)); err == nil {
		s.adoptBBR(name)
	}
	return changed, err
}

// setValues replaces all parameters. A missing key gets its default.
func (s *Session) setValues(name string, values bpf.Values) error {
	_, err := s.edit(name, func(algorithm *bpf.Algorithm, _ bpf.Values) (bpf.Values, error) {
		return algorithm.Assign(values)
	})
	return err
}

// Reset returns the keys to their defaults, or all keys if none is given.
func (s *Session) Reset(name string, keys ...string) (changed bool, err error) {
	return s.edit(name, resetting(keys))
}

// valuesEdit turns the loaded values into others.
type valuesEdit func(*bpf.Algorithm, bpf.Values) (bpf.Values, error)

func assigning(assignments []string) valuesEdit {
	return func(algorithm *bpf.Algorithm, values bpf.Values) (bpf.Values, error) {
		return chooseFitValues(code.Of(algorithm), values, Options{Set: assignments})
	}
}

func resetting(keys []string) valuesEdit {
	return func(algorithm *bpf.Algorithm, values bpf.Values) (bpf.Values, error) {
		if len(keys) == 0 {
			clear(values)
		}
		for _, key := range keys {
			if _, err := algorithm.Parameter(key); err != nil {
				return nil, err
			}
			delete(values, key)
		}
		return algorithm.Assign(values)
	}
}

func (change valuesEdit) of(r *store.Handle) (before, after bpf.Values, err error) {
	if before, err = r.Values(); err != nil {
		return nil, nil, err
	}
	algorithm, current := r.Record.Definitions()
	if !current {
		return nil, nil, r.OtherLayout("parameters")
	}
	after, err = change(algorithm, maps.Clone(before))
	if err == nil && r.Record.Lacks(code.HandOver) && usesBBR(algorithm, after) && !usesBBR(algorithm, before) {
		err = ErrNoHandOver
	}
	return before, after, err
}

func (s *Session) edit(name string, change valuesEdit) (bool, error) {
	r, err := s.store.Open(name, true)
	if err != nil {
		return false, err
	}
	defer r.Close()
	before, after, err := change.of(r)
	if err != nil || maps.Equal(before, after) {
		return false, err
	}
	if err := r.SetValues(after); err != nil {
		return false, err
	}
	s.onRollback(func() error { return s.setValues(name, before) })
	return true, nil
}

// chooseValues returns the values that the options ask for, or nil if the code has no parameters.
func chooseValues(c code.Code, loaded bpf.Values, options Options) (bpf.Values, error) {
	if c.Algorithm == nil {
		return nil, nil
	}
	if options.Values != nil {
		loaded = options.Values
	}
	return c.Algorithm.Assign(loaded, options.Set...)
}

// chooseFitValues is [chooseValues] for what a user asks, which the kernel must be able to honour.
// A rollback and an upgrade only put back what was there.
func chooseFitValues(c code.Code, loaded bpf.Values, options Options) (bpf.Values, error) {
	values, err := chooseValues(c, loaded, options)
	if err != nil {
		return nil, err
	}
	return values, CheckBBR(c.Algorithm, loaded, values)
}
