package loader

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/invalid"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/store"
)

// Options say how to load. The zero value keeps whatever is there.
type Options struct {
	// Name is the name to register. Empty means the algorithm's own.
	Name string
	// Values, unless nil, replaces the loaded parameters. Missing keys get their defaults.
	Values bpf.Values
	// Set holds assignments of the form KEY=VALUE, which come on top.
	Set []string
	// Owner, if empty, stays as it is, or is [ByHand] for a new congestion control.
	Owner Owner
	// Replace lets the name pass from another algorithm to this one, as in an upgrade.
	Replace bool
	// Prepare, if set, fills the maps of new code before any flow can run it.
	Prepare func(*Registration) error
}

// Load registers an algorithm. If it is loaded already, it is upgraded or repaired as needed,
// keeping parameters and counters.
func (s *Session) Load(algorithm *bpf.Algorithm, options Options) (Outcome, error) {
	if err := s.checkValues(algorithm, options); errors.Is(err, ErrNoBBR) {
		return Outcome{}, err // Other faults are found in their turn.
	}
	return s.load(code.Of(algorithm), options)
}

func (s *Session) checkValues(algorithm *bpf.Algorithm, options Options) error {
	var loaded bpf.Values
	if r, err := s.store.Open(cmp.Or(options.Name, algorithm.Name), false); err == nil {
		loaded, _ = r.CarryValues(code.Of(algorithm))
		_ = r.Close()
	}
	_, err := chooseFitValues(code.Of(algorithm), loaded, options)
	return err
}

// LoadAll is [Session.Load] for each algorithm, once the assignments have been found to fit them all.
func (s *Session) LoadAll(algorithms []*bpf.Algorithm, options Options) (outcomes []Outcome, err error) {
	for _, algorithm := range algorithms {
		if err := s.checkValues(algorithm, options); err != nil {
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
	_, rec, err := s.store.Find(name)
	if err != nil {
		return Outcome{}, err
	}
	c, err := code.Find(rec.Algorithm)
	if err != nil {
		return Outcome{}, fmt.Errorf("%s runs %q, which this ssctl does not have; use the one that loaded it (%s), or unload it", name, rec.Algorithm, rec.Version)
	}
	outcome, err := s.load(c, Options{Name: name})
	if err == nil && c.Name == bpf.PolicyKind {
		err = s.syncTiming(name, false)
	}
	return outcome, err
}

func (s *Session) load(c code.Code, options Options) (Outcome, error) {
	f := s.store.Folder(cmp.Or(options.Name, c.Name))
	if err := s.ctx.Err(); err != nil {
		return Outcome{}, err
	}
	if !f.HasRecord() {
		_, _ = s.kernel() // Without links, that frees a name whose pins are gone.
	}
	switch rec, err := recordToLoadOver(f, c, options); {
	case err != nil:
		return Outcome{}, err
	case rec == nil:
		return s.loadNew(f, c, options)
	default:
		return s.loadAgain(f, rec, c, options)
	}
}

// recordToLoadOver refuses a name that the code cannot have. It returns nil for one that is free.
func recordToLoadOver(f store.Folder, c code.Code, options Options) (*store.Record, error) {
	if err := bpf.CheckName(f.Name); err != nil {
		return nil, err
	}
	switch rec, err := f.Read(); {
	case errors.Is(err, fs.ErrNotExist):
		taken, err := tcpcc.Exists(f.Name)
		if taken && !f.HoldsName() {
			err = store.NameTaken(f.Name)
		}
		return nil, err
	case err != nil:
		return nil, err
	case rec.Unloading:
		return nil, fmt.Errorf("%s is half unloaded; run 'ssctl unload %[1]s' first", f.Name)
	case rec.Algorithm != c.Name && !options.Replace:
		return nil, invalid.Errorf("the name %s is taken by %s; choose another with --as, or run 'ssctl unload %[1]s' first", f.Name, rec.Algorithm)
	default:
		return rec, nil
	}
}

// codeAction says what loaded code needs to become c.
func codeAction(f store.Folder, rec *store.Record, c code.Code, kernel func() (*code.Kernel, error)) Action {
	offersCubic := func() bool { // The verifier has the last word.
		k, err := kernel()
		return err == nil && c.Algorithm != nil && k.Cubic && k.Try(c) == nil && k.Cubic
	}
	switch {
	case rec.Build != c.Build() || !rec.SameParameters(c.Algorithm) || rec.Reno && offersCubic():
		return Upgraded
	case len(f.Faults(rec)) > 0:
		return Repaired
	default:
		return Unchanged
	}
}

func (s *Session) loadNew(f store.Folder, c code.Code, options Options) (Outcome, error) {
	values, err := chooseValues(c, nil, options)
	if err != nil {
		return Outcome{}, err
	}
	outcome, err := s.install(f, nil, c, values, options)
	if err != nil {
		return Outcome{}, err
	}
	s.onRollback(func() error {
		_, err := s.Unload(f.Name)
		return err
	})
	s.noteBBR(f.Name)
	outcome.Action = Loaded
	return outcome, nil
}

func (s *Session) loadAgain(f store.Folder, rec *store.Record, c code.Code, options Options) (Outcome, error) {
	action := codeAction(f, rec, c, s.kernel)
	if action != Unchanged {
		f.RestorePins(rec)
	}
	old, err := f.Open(rec, true)
	if err != nil {
		return Outcome{}, err
	}
	defer old.Close()
	before, remarks := old.CarryValues(c)
	values, err := chooseValues(c, before, options)
	if err != nil {
		return Outcome{}, err
	}
	if action == Unchanged && usesBBR(c.Algorithm, values) && needsReseeding(rec, s.kernel) {
		action = Upgraded
	}

	var outcome Outcome
	if action == Unchanged {
		outcome, err = s.finishLoad(f, rec) // This process may reach namespaces that an earlier one could not.
	} else {
		undo := s.restorer(old)
		if outcome, err = s.install(f, old, c, values, options); err == nil && rec.Algorithm != c.Name {
			s.onRollback(undo)
		}
	}
	if outcome.Action = action; err != nil {
		return Outcome{}, err
	}
	if options.Values == nil && len(remarks) > 0 { // With values, nothing was carried over.
		for _, remark := range remarks {
			s.host.notef("%s: %s", f.Name, remark)
		}
		s.noteTrialsOf(f.Name)
	}
	changed, err := s.adjust(f, values, options.Owner)
	s.noteBBR(f.Name)
	if changed && outcome.Action == Unchanged {
		outcome.Action = Changed
	}
	return outcome, err
}

// SetOwner passes a loaded congestion control to another owner, and leaves its code as it is.
func (s *Session) SetOwner(name string, owner Owner) error {
	f, _, err := s.store.Find(name)
	if err == nil {
		_, err = s.adjust(f, nil, owner)
	}
	return err
}

// adjust gives a loaded congestion control these values and this owner, unless they are empty.
func (s *Session) adjust(f store.Folder, values bpf.Values, owner Owner) (changed bool, err error) {
	if values != nil {
		if changed, err = s.setValues(f.Name, values); err != nil {
			return false, err
		}
	}
	rec, err := f.Read()
	if err != nil || owner == "" || string(owner) == rec.Owner {
		return changed, err
	}
	previous := Owner(rec.Owner)
	s.onRollback(func() error {
		_, err := s.adjust(f, nil, previous)
		return err
	})
	rec.Owner = string(owner)
	return true, f.Write(rec)
}

// restorer returns a function that loads the congestion control as it is now.
func (s *Session) restorer(r *store.Handle) func() error {
	if r.Record.Algorithm == bpf.PolicyKind {
		return s.policyRestorer(r)
	}
	c, err := code.Find(r.Record.Algorithm)
	if err != nil {
		return func() error { return fmt.Errorf("load %s again: %w", r.Folder.Name, err) }
	}
	values, _ := r.CarryValues(c)
	return func() error {
		_, err := s.load(c, Options{Name: r.Folder.Name, Values: values, Owner: Owner(r.Record.Owner), Replace: true})
		return err
	}
}
