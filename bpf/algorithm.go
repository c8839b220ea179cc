// Package bpf holds ssctl's BPF programs and their catalogue: each algorithm with its parameters,
// and the names of everything that the programs count and report.
package bpf

//go:generate go run ./internal/generate

import (
	"encoding/binary"
	"maps"
	"slices"
	"strings"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
)

// Algorithm is one way to start a connection. Treat it as read-only.
type Algorithm struct {
	Name    string
	Summary string
	// Source names the specification that the algorithm follows.
	Source string
	// Growth is the most that one round may multiply the window by.
	Growth uint32
	// Revision rises whenever flows would behave differently under the same parameters, also through
	// the shared layer. A trial never pools the figures of two revisions.
	Revision   uint32
	Parameters []Parameter
	// Actions are the steps that the algorithm counts besides its exits.
	Actions []Term

	rules []rule
}

// rule rejects values that are legal one by one but not together.
type rule func(Values) error

// Values holds parameters by key, as the kernel stores them: a duration in microseconds, a ratio in
// thousandths, and a word as its index. [Algorithm.Assign] makes them from text with units, such
// as "min_rtt_thresh=8ms".
type Values map[string]uint32

// Algorithms returns the catalogue.
func Algorithms() []*Algorithm { return slices.Clone(catalogue) }

// Find returns the algorithm called name.
func Find(name string) (*Algorithm, error) {
	var names []string
	for _, algorithm := range catalogue {
		if algorithm.Name == name {
			return algorithm, nil
		}
		names = append(names, algorithm.Name)
	}
	return nil, invalid.Errorf("unknown algorithm %q; %s", name, suggest.Hint(name, names))
}

// Parameter returns the parameter called key.
func (a *Algorithm) Parameter(key string) (Parameter, error) {
	var keys []string
	for _, parameter := range a.Parameters {
		if parameter.Key == key {
			return parameter, nil
		}
		keys = append(keys, parameter.Key)
	}
	return Parameter{}, invalid.Errorf("%s has no parameter %q; %s", a.Name, key, suggest.Hint(key, keys))
}

// Defaults returns every parameter's default.
func (a *Algorithm) Defaults() Values {
	values := make(Values, len(a.Parameters))
	for _, parameter := range a.Parameters {
		values[parameter.Key] = parameter.Default
	}
	return values
}

// Assign returns the defaults, overlaid with base and then with assignments of the form KEY=VALUE.
// The result has passed [Algorithm.Check].
func (a *Algorithm) Assign(base Values, assignments ...string) (Values, error) {
	values := a.Defaults()
	maps.Copy(values, base)
	assigned := Values{}
	for _, assignment := range assignments {
		key, text, found := strings.Cut(assignment, "=")
		if !found {
			return nil, invalid.Errorf("%q is not of the form KEY=VALUE", assignment)
		}
		parameter, err := a.Parameter(strings.TrimSpace(key))
		if err != nil {
			return nil, err
		}
		value, err := parameter.Parse(text)
		if err != nil {
			return nil, err
		}
		if earlier, twice := assigned[parameter.Key]; twice && earlier != value {
			return nil, invalid.Errorf("%s is given two values; give it once", parameter.Key)
		}
		assigned[parameter.Key], values[parameter.Key] = value, value
	}
	if err := a.Check(values); err != nil {
		return nil, err
	}
	return values, nil
}

// Check reports whether the values are legal, alone and together. A missing key has its default.
func (a *Algorithm) Check(values Values) error {
	all := a.Defaults()
	for _, key := range slices.Sorted(maps.Keys(values)) {
		parameter, err := a.Parameter(key)
		if err != nil {
			return err
		}
		if !parameter.allows(values[key]) {
			return parameter.rangeError(parameter.Format(values[key]))
		}
		all[key] = values[key]
	}
	for _, check := range a.rules {
		if err := check(all); err != nil {
			return err
		}
	}
	return nil
}

// Encode returns the value of the parameter map: one 32-bit word for each of a.Parameters, in order.
// A missing key has its default.
func (a *Algorithm) Encode(values Values) ([]byte, error) {
	values, err := a.Assign(values)
	if err != nil {
		return nil, err
	}
	var encoded []byte
	for _, parameter := range a.Parameters {
		encoded = binary.NativeEndian.AppendUint32(encoded, values[parameter.Key])
	}
	return encoded, nil
}
