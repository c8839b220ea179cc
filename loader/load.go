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
	"ssctl/loader/internal/defaults"
	"ssctl/loader/internal/policy"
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

// Outcome tells what happened to one congestion control.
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
	// Routes chose what was unloaded, and now get the default.
	Routes []string
}

func (o Outcome) with(moved defaults.Moved) Outcome {
	o.Defaults, o.Stuck, o.Unreachable = moved.Defaults, moved.Stuck, moved.Unreachable
	return o
}

// Load registers an algorithm. If it is loaded already, it is upgraded or repaired as needed,
// keeping parameters and counters.
func (s *Session) Load(algorithm *bpf.Algorithm, options Options) (Outcome, error) {
	return s.load(code.Of(algorithm), options)
}

// LoadAll is [Session.Load] for each algorithm, once the assignments have been found to fit them all.
func (s *Session) LoadAll(algorithms []*bpf.Algorithm, options Options) (outcomes []Outcome, err error) {
	for _, algorithm := range algorithms {
		var loaded bpf.Values
		if r, err := s.store.Open(cmp.Or(options.Name, algorithm.Name), false); err == nil {
			loaded, _ = r.CarryValues(code.Of(algorithm))
			_ = r.Close()
		}
		if _, err := chooseValues(code.Of(algorithm), loaded, options); err != nil {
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
	return s.load(c, Options{Name: name})
}

func (s *Session) load(c code.Code, options Options) (Outcome, error) {
	options.Name = cmp.Or(options.Name, c.Name)
	if err := errors.Join(s.ctx.Err(), bpf.CheckName(options.Name)); err != nil {
		return Outcome{}, err
	}
	f := s.store.Folder(options.Name)
	rec, err := f.Read()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return s.loadNew(f, c, options)
	case err != nil:
		return Outcome{}, err
	case rec.Unloading:
		return Outcome{}, fmt.Errorf("%s is half unloaded; run 'ssctl unload %[1]s' first", f.Name)
	case rec.Algorithm != c.Name && !options.Replace:
		return Outcome{}, invalid.Errorf("the name %s is taken by %s; choose another with --as, or run 'ssctl unload %[1]s' first", f.Name, rec.Algorithm)
	}
	return s.loadAgain(f, rec, c, options)
}

func (s *Session) loadNew(f store.Folder, c code.Code, options Options) (Outcome, error) {
	values, err := chooseValues(c, nil, options)
	if err != nil {
		return Outcome{}, err
	}
	if _, err := s.kernel(); err != nil {
		return Outcome{}, err
	}
	if taken, err := tcpcc.Exists(f.Name); err != nil {
		return Outcome{}, err
	} else if taken && !f.HoldsName() {
		return Outcome{}, store.NameTaken(f.Name)
	}
	outcome, err := s.install(f, nil, c, values, options)
	if err != nil {
		return Outcome{}, err
	}
	s.onRollback(func() error {
		_, err := s.Unload(f.Name)
		return err
	})
	outcome.Action = Loaded
	return outcome, nil
}

func (s *Session) loadAgain(f store.Folder, rec *store.Record, c code.Code, options Options) (Outcome, error) {
	faults := f.Faults(rec)
	if len(faults) > 0 {
		f.RestorePins(rec)
	}
	old, err := f.Open(rec, true)
	if err != nil {
		return Outcome{}, err
	}
	defer old.Close()
	before, dropped := old.CarryValues(c)
	values, err := chooseValues(c, before, options)
	if err != nil {
		return Outcome{}, err
	}

	var outcome Outcome
	switch {
	case rec.Build != c.Build() || !rec.SameParameters(c.Algorithm) || rec.Reno && s.offersCubic(c):
		undo := s.restorer(old)
		outcome, err = s.install(f, old, c, values, options)
		outcome.Action = Upgraded
		if err == nil && rec.Algorithm != c.Name {
			s.onRollback(undo)
		}
	case len(faults) > 0:
		outcome, err = s.install(f, old, c, values, options)
		outcome.Action = Repaired
	default:
		outcome, err = s.finishLoad(f, rec) // This process may reach namespaces that an earlier one could not.
		outcome.Action = Unchanged
	}
	if err != nil {
		return Outcome{}, err
	}
	for _, remark := range dropped {
		s.host.notef("%s: %s", f.Name, remark)
	}
	changed, err := s.adjust(f, values, options.Owner)
	if changed && outcome.Action == Unchanged {
		outcome.Action = Changed
	}
	return outcome, err
}

// install registers new code, in place of old unless that is nil.
func (s *Session) install(f store.Folder, old *store.Handle, c code.Code, values bpf.Values, options Options) (Outcome, error) {
	k, err := s.kernel()
	if err != nil {
		return Outcome{}, err
	}
	if err := defaults.CheckMovable(f.Name); err != nil {
		return Outcome{}, err
	}
	rec, err := f.Install(s.ctx, k, store.Installation{Code: c, Old: old, Values: values, Prepare: func(h *store.Handle) (err error) {
		if old == nil {
			h.Record.Owner = string(cmp.Or(options.Owner, ByHand))
			h.Record.Pending.StaleDefaults, err = s.defaults.RememberAll(f.Name)
		}
		switch {
		case err != nil:
		case options.Prepare != nil:
			err = options.Prepare(&Registration{infoOf(h), h})
		case old != nil && c.Name == bpf.PolicyKind:
			err = policy.CarryRules(old, h)
		}
		return err
	}})
	if err != nil {
		return Outcome{}, err
	}
	if rec.Reno && c.Algorithm != nil {
		s.host.notef("%s goes on as Reno after start-up, because %s.", f.Name, k.NoCubic)
	}
	if why := k.NoPacing(); why != "" && c.Algorithm != nil {
		s.host.notef("%s may send larger bursts and lose more, because %s.", f.Name, why)
	}
	return s.finishLoad(f, rec)
}

// finishLoad points the defaults at the code that is registered now, and ends the change.
func (s *Session) finishLoad(f store.Folder, rec *store.Record) (Outcome, error) {
	var moved defaults.Moved
	if rec.Pending != nil && (len(rec.OldOps) > 0 || rec.Pending.StaleDefaults) || f.Users(rec.OldOps...) > 0 {
		moved.Renew(f.Name)
		if len(moved.Defaults) > 0 && f.Users(rec.OldOps...) > 0 {
			moved.Renew(f.Name) // A namespace made meanwhile has inherited the old code.
		}
	}
	outcome := Outcome{Name: f.Name, Algorithm: rec.Algorithm, OldUsers: f.Users(rec.OldOps...)}.with(moved)
	if rec.Pending != nil {
		rec.Pending = nil
		if err := f.Write(rec); err != nil {
			return outcome, err
		}
	}
	return outcome, f.ForgetOldCode(rec)
}

// offersCubic asks the verifier, which has the last word.
func (s *Session) offersCubic(c code.Code) bool {
	k, err := s.kernel()
	return err == nil && c.Algorithm != nil && k.Cubic && k.Try(c) == nil && k.Cubic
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
