package loader

import (
	"fmt"
	"maps"

	"ssctl/bpf"
)

// Setting is a parameter with its value.
type Setting struct {
	bpf.Parameter
	Value uint32
}

// Settings returns these parameters of a loaded name, or all of them if no key is given.
func (h Host) Settings(name string, keys ...string) (Info, []Setting, error) {
	r, err := h.Open(name)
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
	algorithm, _ := r.record.definitions()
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
	return r.Info, settings, nil
}

// Set applies assignments of the form KEY=VALUE, all or none, and reports whether a value changed.
func (s *Session) Set(name string, assignments ...string) (changed bool, err error) {
	return s.edit(name, func(algorithm *bpf.Algorithm, values bpf.Values) (bpf.Values, error) {
		return algorithm.Assign(values, assignments...)
	})
}

// setValues replaces all parameters. A missing key gets its default.
func (s *Session) setValues(name string, values bpf.Values) (changed bool, err error) {
	return s.edit(name, func(algorithm *bpf.Algorithm, _ bpf.Values) (bpf.Values, error) {
		return algorithm.Assign(values)
	})
}

// Reset returns the keys to their defaults, or all keys if none is given.
func (s *Session) Reset(name string, keys ...string) (changed bool, err error) {
	return s.edit(name, func(algorithm *bpf.Algorithm, values bpf.Values) (bpf.Values, error) {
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
	})
}

func (s *Session) edit(name string, change func(*bpf.Algorithm, bpf.Values) (bpf.Values, error)) (bool, error) {
	r, err := s.Open(name)
	if err != nil {
		return false, err
	}
	defer r.Close()
	before, err := r.Values()
	if err != nil {
		return false, err
	}
	algorithm, current := r.record.definitions()
	if !current {
		return false, r.otherLayout("parameters")
	}
	after, err := change(algorithm, maps.Clone(before))
	if err != nil || maps.Equal(before, after) {
		return false, err
	}
	if err := r.setValues(after); err != nil {
		return false, err
	}
	s.onRollback(func() error {
		_, err := s.setValues(name, before)
		return err
	})
	return true, nil
}

func (r *Registration) setValues(values bpf.Values) error {
	params, err := r.Params()
	if err != nil {
		return err
	}
	return params.Set(values)
}

// choose returns the values that the options ask for, or nil if the code has no parameters.
func (c code) choose(loaded bpf.Values, options Options) (bpf.Values, error) {
	if c.algorithm == nil {
		return nil, nil
	}
	if options.Values != nil {
		loaded = options.Values
	}
	return c.algorithm.Assign(loaded, options.Set...)
}

// migrateValues carries the loaded parameters over to another build, by key and as users write
// them, since a word's number or a unit may have changed. It says which ones it had to drop.
func migrateValues(old *Registration, c code) (values bpf.Values, dropped []string) {
	if c.algorithm == nil || old.Algorithm != c.name {
		return nil, nil
	}
	stored, err := old.Values()
	if err != nil {
		return nil, []string{"the parameters could not be read, and are back at their defaults"}
	}
	values = bpf.Values{}
	definitions, _ := old.record.definitions()
	for _, was := range definitions.Parameters {
		text := was.Format(stored[was.Key])
		now, err := c.algorithm.Parameter(was.Key)
		var value uint32
		if err == nil {
			value, err = now.Parse(text)
		}
		if err == nil {
			values[was.Key] = value
		} else if stored[was.Key] != was.Default {
			dropped = append(dropped, fmt.Sprintf("dropped %s=%s: %v", was.Key, text, err))
		}
	}
	if err := c.algorithm.Check(values); err != nil {
		return nil, []string{fmt.Sprintf("the parameters are back at their defaults: %v", err)}
	}
	return values, dropped
}
