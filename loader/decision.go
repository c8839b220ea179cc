package loader

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/invalid"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/store"
)

// Decision is what a load will do. A dry run prints it, and [Session.Do] carries it out.
type Decision struct {
	Name   string
	Action Action
	// Reload says why loaded code is replaced, if it is.
	Reload string
	// Revised is set if flows will behave differently, whatever becomes of the parameters.
	Revised bool
	// Loaded has the values that the congestion control has now, under the new code's definitions.
	Loaded bpf.Values

	code    code.Code
	options Options
	old     *store.Record
	values  bpf.Values
	remarks []string
}

// Planner decides loads, and changes nothing.
type Planner struct {
	store  store.Store
	kernel func() (*code.Kernel, error)
}

// Planner returns one that takes no lock, and needs only the right to read the pins.
func (h Host) Planner() Planner {
	if code.CheckPrivileges() != nil {
		return Planner{h.store(), sync.OnceValues(code.Probe)}
	}
	return Planner{h.store(), sync.OnceValues(code.ProbeToLoad)}
}

// Planner returns one whose decisions stand until the session changes the same congestion control.
func (s *Session) Planner() Planner { return Planner{s.store, s.kernel} }

// Load decides what [Session.Load] does.
func (p Planner) Load(algorithm *bpf.Algorithm, options Options) (Decision, error) {
	d, err := p.decide(code.Of(algorithm), options)
	if err == nil {
		err = CheckBBR(algorithm, d.Loaded, d.values)
	}
	return d, err
}

// LoadPolicy decides what [Session.LoadPolicy] does about the policy's code.
func (p Planner) LoadPolicy(options PolicyOptions) (Decision, error) {
	return p.decide(code.Policy, Options{Name: cmp.Or(options.Name, bpf.PolicyKind), Owner: options.Owner, Replace: options.Replace})
}

func (p Planner) decide(c code.Code, options Options) (d Decision, err error) {
	f := p.store.Folder(cmp.Or(options.Name, c.Name))
	if taken, _ := tcpcc.Exists(f.Name); taken && !f.HasRecord() {
		_, _ = p.kernel() // In a session without links, that frees a name whose pins are gone.
	}
	d = Decision{Name: f.Name, Action: Loaded, code: c, options: options}
	if d.old, err = recordToLoadOver(f, c, options); err == nil && d.old != nil {
		err = d.carryOver(f)
	}
	if err == nil {
		d.values, err = chooseValues(c, d.Loaded, options)
	}
	if err == nil {
		err = d.chooseTables()
	}
	if err == nil && d.old != nil {
		d.judge(f, p.kernel)
	}
	if err == nil && d.beginsToHandOver() && d.handOverIsRefused(p.kernel) {
		err = fmt.Errorf("%s: %w", d.Name, ErrNoHandOver)
	}
	return d, err
}

func (d *Decision) beginsToHandOver() bool {
	if d.code.Algorithm == nil {
		return d.old == nil || d.old.Algorithm != d.code.Name
	}
	return usesBBR(d.code.Algorithm, d.values) && !usesBBR(d.code.Algorithm, d.Loaded)
}

func (d *Decision) handOverIsRefused(kernel func() (*code.Kernel, error)) bool {
	if d.old != nil {
		return d.old.Lacks(code.HandOver)
	}
	k, err := kernel()
	return err == nil && k.NoHandOver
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

func (d *Decision) carryOver(f store.Folder) error {
	old, err := f.AsRepaired().Open(d.old, false)
	if err != nil {
		return err
	}
	defer old.Close()
	d.Loaded, d.remarks = old.CarryValues(d.code)
	if d.options.Values != nil {
		d.remarks = nil // No value is carried over.
	}
	if d.old.Algorithm == d.code.Name {
		d.code.Tables = d.old.Tables
	}
	losses, err := old.Losses(d.code)
	d.remarks = append(d.remarks, losses...)
	return err
}

func (d *Decision) chooseTables() error {
	tables := &d.code.Tables
	if tables.MaxPrefixes = cmp.Or(d.options.Tables.MaxPrefixes, tables.MaxPrefixes); d.options.Tables.NAT64 != nil {
		tables.NAT64 = d.options.Tables.NAT64
	}
	if d.code.Algorithm == nil {
		return nil
	}
	return d.code.Algorithm.CheckTables(*tables)
}

// judge says what loaded code needs.
func (d *Decision) judge(f store.Folder, kernel func() (*code.Kernel, error)) {
	rec, c := d.old, d.code
	otherTables := !rec.Tables.Equal(c.Tables)
	d.Revised = rec.Algorithm != c.Name || otherTables || c.Algorithm != nil && rec.Revision != c.Algorithm.Revision
	switch {
	case rec.Build != c.Build() || !rec.SameParameters(c.Algorithm) || d.Revised && !otherTables:
		d.Action, d.Reload = Upgraded, "from the code of ssctl "+rec.Version
	case rec.Reno && gainsCubic(c, kernel), usesBBR(c.Algorithm, d.values) && needsReseeding(rec, kernel):
		d.Action, d.Reload = Upgraded, "to use what the kernel has gained since the load"
	case len(f.Faults(rec)) > 0:
		d.Action, d.Reload = Repaired, "it had lost its registration or a pin"
	case otherTables:
		d.Action, d.Reload = Changed, describeTables(rec.Tables, c.Tables)
	case !maps.Equal(d.Loaded, d.values) || d.options.Owner != "" && string(d.options.Owner) != rec.Owner:
		d.Action = Changed
	default:
		d.Action = Unchanged
	}
}

// gainsCubic leaves the last word to the verifier, if this process may ask it.
func gainsCubic(c code.Code, kernel func() (*code.Kernel, error)) bool {
	k, err := kernel()
	return err == nil && c.Algorithm != nil && k.Cubic && (code.CheckPrivileges() != nil || k.Try(c) == nil && k.Cubic)
}

func describeTables(from, to bpf.Tables) string {
	var changes []string
	if from.Size() != to.Size() {
		changes = append(changes, fmt.Sprintf("max_prefixes: %d -> %d", from.Size(), to.Size()))
	}
	if !slices.Equal(from.NAT64, to.NAT64) {
		changes = append(changes, fmt.Sprintf("nat64: %v -> %v", from.NAT64, to.NAT64))
	}
	return strings.Join(changes, ", ")
}
