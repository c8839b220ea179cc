package loader

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/invalid"
)

// Options say how to load. The zero value keeps whatever is there.
type Options struct {
	// Name is the name to register. Empty means the algorithm's own.
	Name string
	// Values, unless nil, replaces the loaded parameters. Missing keys get their defaults.
	Values bpf.Values
	// Set holds assignments of the form KEY=VALUE, which come on top.
	Set []string
	// Owner, if empty, stays as it is, or is [ByHand] for a new name.
	Owner Owner
	// Replace lets the name pass from another algorithm to this one, as in an upgrade.
	Replace bool
	// Prepare, if set, fills the maps of new code before any flow can run it.
	Prepare func(*Registration) error
}

// Action is what a call did.
type Action string

// The actions.
const (
	Loaded    Action = "loaded"
	Upgraded  Action = "upgraded"
	Repaired  Action = "repaired"
	Changed   Action = "changed"
	Unchanged Action = "unchanged"
	Unloaded  Action = "unloaded"
)

// Outcome tells what happened to one name.
type Outcome struct {
	Name, Algorithm string
	Action          Action
	// Defaults are the namespaces whose default was written, each with what it is now.
	Defaults []Default
	// Stuck are the namespaces whose default could not be written. Their new sockets run the old code.
	Stuck []Default
	// Unreachable counts the namespaces that could not be entered.
	Unreachable int
	// OldUsers counts the sockets and namespaces that still run replaced or unloaded code.
	OldUsers int
	// Routes chose an unloaded name, and now get the default.
	Routes []string
}

// Load registers an algorithm. If the name is loaded, it upgrades or repairs that as needed,
// keeping parameters and counters.
func (s *Session) Load(algorithm *bpf.Algorithm, options Options) (Outcome, error) {
	return s.load(algorithmCode(algorithm), options)
}

// LoadAll is [Session.Load] for each algorithm, once the assignments have been found to fit them all.
func (s *Session) LoadAll(algorithms []*bpf.Algorithm, options Options) (outcomes []Outcome, err error) {
	for _, algorithm := range algorithms {
		var loaded bpf.Values
		if r, err := s.host.Open(cmp.Or(options.Name, algorithm.Name)); err == nil {
			loaded, _ = migrateValues(r, algorithmCode(algorithm))
			_ = r.Close()
		}
		if _, err := algorithmCode(algorithm).choose(loaded, options); err != nil {
			return nil, err
		}
	}
	for _, algorithm := range algorithms {
		outcome, err := s.Load(algorithm, options)
		if err != nil {
			return outcomes, err
		}
		outcomes = append(outcomes, outcome)
	}
	return outcomes, nil
}

func (s *Session) upgrade(name string) (Outcome, error) {
	_, rec, err := s.host.find(name)
	if err != nil {
		return Outcome{}, err
	}
	c, err := findCode(rec.Algorithm)
	if err != nil {
		return Outcome{}, fmt.Errorf("%s runs %q, which this ssctl does not have; use the one that loaded it (%s), or unload it", name, rec.Algorithm, rec.Version)
	}
	return s.load(c, Options{Name: name})
}

func (s *Session) load(c code, options Options) (Outcome, error) {
	options.Name = cmp.Or(options.Name, c.name)
	if err := errors.Join(s.ctx.Err(), bpf.CheckName(options.Name)); err != nil {
		return Outcome{}, err
	}
	f := s.host.folder(options.Name)
	rec, err := f.read()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return s.loadNew(f, c, options)
	case err != nil:
		return Outcome{}, err
	case rec.Unloading:
		return Outcome{}, fmt.Errorf("%s is half unloaded; run 'ssctl unload %[1]s' first", f.name)
	case rec.Algorithm != c.name && !options.Replace:
		return Outcome{}, invalid.Errorf("the name %s is taken by %s; choose another with --as, or run 'ssctl unload %[1]s' first", f.name, rec.Algorithm)
	}
	return s.loadAgain(f, rec, c, options)
}

func (s *Session) loadNew(f folder, c code, options Options) (Outcome, error) {
	values, err := c.choose(nil, options)
	if err != nil {
		return Outcome{}, err
	}
	if _, err := s.kernel(); err != nil {
		return Outcome{}, err
	}
	if taken, err := tcpcc.Exists(f.name); err != nil {
		return Outcome{}, err
	} else if taken && !f.holdsName() {
		return Outcome{}, nameTaken(f.name)
	}
	outcome, err := s.install(f, nil, c, values, options)
	if err != nil {
		return Outcome{}, err
	}
	s.onRollback(func() error {
		_, err := s.Unload(f.name)
		return err
	})
	outcome.Action = Loaded
	return outcome, nil
}

func nameTaken(name string) error {
	return invalid.Errorf("the name %s is taken: %s; choose another with --as", name, foreignOwner)
}

func (s *Session) loadAgain(f folder, rec *record, c code, options Options) (Outcome, error) {
	faults := f.faults(rec)
	if len(faults) > 0 {
		f.restorePins(rec)
	}
	old, err := f.registration(rec, true)
	if err != nil {
		return Outcome{}, err
	}
	defer old.Close()
	before, dropped := migrateValues(old, c)
	values, err := c.choose(before, options)
	if err != nil {
		return Outcome{}, err
	}

	var outcome Outcome
	switch {
	case rec.Build != c.Build() || !rec.sameParameters(c.algorithm) || rec.Reno && s.offersCubic(c):
		undo := s.restorer(old)
		outcome, err = s.install(f, old, c, values, options)
		outcome.Action = Upgraded
		if err == nil && rec.Algorithm != c.name {
			s.onRollback(undo)
		}
	case len(faults) > 0:
		outcome, err = s.install(f, old, c, values, options)
		outcome.Action = Repaired
	default:
		outcome, err = s.settle(f, rec) // This process may reach namespaces that an earlier one could not.
		outcome.Action = Unchanged
	}
	if err != nil {
		return Outcome{}, err
	}
	for _, remark := range dropped {
		s.host.notef("%s: %s", f.name, remark)
	}
	changed, err := s.adjust(f, values, options.Owner)
	if changed && outcome.Action == Unchanged {
		outcome.Action = Changed
	}
	return outcome, err
}

// offersCubic asks the verifier, which has the last word.
func (s *Session) offersCubic(c code) bool {
	k, err := s.kernel()
	return err == nil && c.algorithm != nil && k.Cubic && k.try(c) == nil && k.Cubic
}

// adjust gives a loaded name these values and this owner, unless they are empty.
func (s *Session) adjust(f folder, values bpf.Values, owner Owner) (changed bool, err error) {
	if values != nil {
		if changed, err = s.setValues(f.name, values); err != nil {
			return false, err
		}
	}
	rec, err := f.read()
	if err != nil || owner == "" || owner == rec.Owner {
		return changed, err
	}
	previous := rec.Owner
	s.onRollback(func() error {
		_, err := s.adjust(f, nil, previous)
		return err
	})
	rec.Owner = owner
	return true, f.write(rec)
}

// restorer returns a function that loads the name as it is now.
func (s *Session) restorer(r *Registration) func() error {
	if r.Algorithm == bpf.PolicyKind {
		return s.policyRestorer(r)
	}
	c, err := findCode(r.Algorithm)
	if err != nil {
		return func() error { return fmt.Errorf("load %s again: %w", r.Name, err) }
	}
	values, _ := migrateValues(r, c)
	return func() error {
		_, err := s.load(c, Options{Name: r.Name, Values: values, Owner: r.Owner, Replace: true})
		return err
	}
}
