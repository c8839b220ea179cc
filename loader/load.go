package loader

import (
	"cmp"
	"fmt"

	"ssctl/bpf"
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
	// Tables replaces those that are loaded, except where MaxPrefixes is 0 or NAT64 is nil.
	Tables bpf.Tables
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
	d, err := s.Planner().Load(algorithm, options)
	if err != nil {
		return Outcome{}, err
	}
	return s.Do(d)
}

// LoadAll is [Session.Load] for each algorithm, once the options have been found to fit them all.
func (s *Session) LoadAll(algorithms []*bpf.Algorithm, options Options) (outcomes []Outcome, err error) {
	decisions := make([]Decision, len(algorithms))
	for i, algorithm := range algorithms {
		if decisions[i], err = s.Planner().Load(algorithm, options); err != nil {
			return nil, err
		}
	}
	for _, d := range decisions {
		outcome, err := s.Do(d)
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
		err = cmp.Or(s.completeRules(name), s.syncTiming(name, false))
	}
	return outcome, err
}

func (s *Session) load(c code.Code, options Options) (Outcome, error) {
	d, err := s.Planner().decide(c, options)
	if err != nil {
		return Outcome{}, err
	}
	return s.Do(d)
}

// Do carries out a decision. One whose code has been loaded, replaced or unloaded since is made again.
func (s *Session) Do(d Decision) (outcome Outcome, err error) {
	if err := s.ctx.Err(); err != nil {
		return Outcome{}, err
	}
	f := s.store.Folder(d.Name)
	switch rec, _ := f.Read(); {
	case (rec == nil) != (d.old == nil) || rec != nil && rec.Ops != d.old.Ops:
		return s.load(d.code, d.options)
	case rec == nil:
		outcome, err = s.loadNew(f, d)
	case d.Reload != "":
		outcome, err = s.reload(f, rec, d)
	default:
		outcome, err = s.finishLoad(f, rec) // This process may reach namespaces that an earlier one could not.
	}
	if err != nil {
		return Outcome{}, err
	}
	if d.old != nil {
		err = s.adjust(f, d.values, d.options.Owner)
	}
	s.noteBBR(f.Name)
	outcome.Action = d.Action
	return outcome, err
}

func (s *Session) loadNew(f store.Folder, d Decision) (Outcome, error) {
	outcome, err := s.install(f, nil, d)
	if err == nil {
		s.onRollback(func() error {
			_, err := s.Unload(f.Name)
			return err
		})
	}
	return outcome, err
}

func (s *Session) reload(f store.Folder, rec *store.Record, d Decision) (Outcome, error) {
	f.RestorePins(rec)
	old, err := f.Open(rec, true)
	if err != nil {
		return Outcome{}, err
	}
	defer old.Close()
	undo := s.restorer(old)
	outcome, err := s.install(f, old, d)
	if err != nil {
		return Outcome{}, err
	}
	if rec.Algorithm != d.code.Name || !rec.Tables.Equal(d.code.Tables) {
		s.onRollback(undo)
	}
	for _, remark := range d.remarks {
		s.host.notef("%s: %s", f.Name, remark)
	}
	return outcome, nil
}

// SetOwner passes a loaded congestion control to another owner, and leaves its code as it is.
func (s *Session) SetOwner(name string, owner Owner) error {
	f, _, err := s.store.Find(name)
	if err == nil {
		err = s.adjust(f, nil, owner)
	}
	return err
}

// adjust gives a loaded congestion control these values and this owner, unless they are empty.
func (s *Session) adjust(f store.Folder, values bpf.Values, owner Owner) error {
	if values != nil {
		if err := s.setValues(f.Name, values); err != nil {
			return err
		}
	}
	rec, err := f.Read()
	if err != nil || owner == "" || string(owner) == rec.Owner {
		return err
	}
	previous := Owner(rec.Owner)
	s.onRollback(func() error { return s.adjust(f, nil, previous) })
	rec.Owner = string(owner)
	return f.Write(rec)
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
		_, err := s.load(c, Options{Name: r.Folder.Name, Values: values, Tables: r.Record.Tables.Whole(), Owner: Owner(r.Record.Owner), Replace: true})
		return err
	}
}
