// Package policy binds a policy's rules to counters in their targets, and reads them back.
package policy

import (
	"errors"
	"fmt"
	"hash/fnv"
	"time"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
	"ssctl/loader/internal/store"
	"ssctl/maps"
	"ssctl/maps/period"
)

// Policy is a loaded policy's rules, and what has come of them.
type Policy struct {
	Name string
	// Owner is who looks after it, as in a registration.
	Owner string
	// Outcomes counts all connections, by the names of [bpf.PolicyOutcomes].
	Outcomes map[string]uint64
	Rules    []Rule
	// Timed is set if the responses of the splits' connections are being timed.
	Timed bool
}

// Rule is one rule with its counts.
type Rule struct {
	bpf.Rule
	// Label is the rule's name, or else its position from 1.
	Label string
	// LastingLabel is the rule's name, or else a number that stays with it when other rules come and go.
	LastingLabel string
	// Since is when counting began, which for a split is when its period did.
	Since time.Time
	// BaselineArm is the position in Arms of the one that the others are compared with.
	BaselineArm int
	// Arms has one entry for each of the targets, also if the rule is no split.
	Arms []Arm
	// Blind is set for a split that does not see what it should.
	Blind *period.Blindness

	home uint64
}

// Arm is one target of one rule.
type Arm struct {
	bpf.Target
	// ID is the number that the flows of a split carry.
	ID uint32
	// Handed counts the connections that the target took, and Missed those that it was drawn for
	// and did not get.
	Handed, Missed uint64

	// The rest is for the arms of a split.

	// LeftOut counts those of Handed that the comparison does without.
	LeftOut uint64
	// Algorithm is empty, and Counts nil, unless the target is loaded here.
	Algorithm string
	// Revision is that of the loaded code, as in [bpf.Algorithm].
	Revision uint32
	// Parameters holds those that are not at their defaults, as KEY=VALUE.
	Parameters []string
	// Counts covers this arm's flows alone.
	Counts maps.Counts
	// Timings is there for the kernel's own congestion controls too. It is nil until an older policy is upgraded.
	Timings *bpf.Timings
	// Withdrawal is set if the arm's connections go to the baseline.
	Withdrawal *bpf.Withdrawal
	// Changed is set if the target has been tuned, revised, replaced or unloaded since counting began.
	Changed bool
}

// Read reads a loaded policy.
func Read(s store.Store, name string) (Policy, error) {
	h, err := s.Open(name, false)
	if err != nil {
		return Policy{}, err
	}
	defer h.Close()
	live, err := open(h)
	if err != nil {
		return Policy{}, err
	}
	targets := newTargets(s, false)
	defer targets.close()
	policy := Policy{Name: name, Owner: h.Record.Owner, Timed: h.Timed()}
	for range 3 {
		// A writer that comes between the rules and their counters takes the counters away.
		if policy.Rules, err = readRules(live, targets); !errors.Is(err, maps.ErrNoArm) {
			break
		}
	}
	if err != nil {
		return Policy{}, fmt.Errorf("%s: %w", name, err)
	}
	for i, rule := range policy.Rules {
		if rule.Split() {
			policy.Rules[i].Blind = policy.blindness(rule)
		}
	}
	policy.Outcomes, err = live.Outcomes()
	return policy, err
}

func open(h *store.Handle) (*maps.PolicyMaps, error) {
	if h.Record.Algorithm != bpf.PolicyKind {
		return nil, invalid.Errorf("%s runs %s and is no policy; see 'ssctl status'", h.Folder.Name, h.Record.Algorithm)
	}
	return h.Policy()
}

func readRules(live *maps.PolicyMaps, targets *targets) ([]Rule, error) {
	bound, err := live.Rules()
	if err != nil {
		return nil, err
	}
	rules := make([]Rule, len(bound))
	for i, rule := range bound {
		rules[i] = Rule{Rule: rule.Rule, Label: ruleLabel(rule.Rule, i+1), LastingLabel: ruleLabel(rule.Rule, rule.Number), Since: rule.Since, BaselineArm: rule.Refuge(), home: rule.Home}
		for j, binding := range rule.Bindings {
			arm := Arm{Target: rule.Targets[j], ID: binding.ID, Withdrawal: binding.Withdrawal}
			// The picks come first, so that no connection seems untimed for having come in between.
			if arm.Handed, arm.Missed, err = live.Picks(binding.ID); err == nil && rule.Split() {
				err = arm.readSplit(live, targets.get(arm.Name), binding)
			}
			if err != nil {
				return nil, err
			}
			rules[i].Arms = append(rules[i].Arms, arm)
		}
	}
	return rules, nil
}

func (a *Arm) readSplit(live *maps.PolicyMaps, t target, binding bpf.Binding) (err error) {
	a.Algorithm, a.Revision, a.Parameters = t.algorithm, t.revision, t.parameters
	a.Counts, a.Changed = t.read(binding)
	if a.LeftOut, err = live.LeftOut(binding.ID); err == nil {
		a.Timings, err = live.Timings(binding.ID)
	}
	return err
}

// target is what a rule names. It is zero for a congestion control that is not loaded here, or cannot be read.
type target struct {
	algorithm   string
	revision    uint32
	parameters  []string
	fingerprint uint64
	counters    *maps.Counters
}

func (t target) read(binding bpf.Binding) (counts maps.Counts, changed bool) {
	var err error
	if t.counters != nil {
		counts, err = t.counters.ReadArm(binding.ID)
	}
	return counts, err != nil || t.fingerprint != binding.Fingerprint
}

// targets opens each congestion control once.
type targets struct {
	store    store.Store
	writable bool
	known    map[string]target
	opened   []*store.Handle
}

func newTargets(s store.Store, writable bool) *targets {
	return &targets{store: s, writable: writable, known: map[string]target{}}
}

func (t *targets) get(name string) target {
	found, known := t.known[name]
	if known {
		return found
	}
	if h, err := t.store.Open(name, t.writable); err == nil {
		t.opened = append(t.opened, h)
		found = asTarget(h)
	}
	t.known[name] = found
	return found
}

func (t *targets) close() {
	for _, h := range t.opened {
		_ = h.Close()
	}
}

// asTarget leaves the build out of the fingerprint, so that a trial goes on through an upgrade
// that keeps the revision.
func asTarget(h *store.Handle) target {
	found := target{algorithm: h.Record.Algorithm, revision: h.Record.Revision}
	values, valuesErr := h.Values()
	counters, countersErr := h.Counters()
	if valuesErr != nil || countersErr != nil {
		return found
	}
	hash := fnv.New64a()
	found.parameters = h.Record.Changed(values)
	fmt.Fprint(hash, h.Record.Algorithm, found.parameters)
	if h.Record.Revision != h.Record.ImpliedRevision {
		fmt.Fprint(hash, h.Record.Revision)
	}
	if tables := h.Record.Tables; !tables.Equal(bpf.Tables{}) {
		fmt.Fprint(hash, tables.Size(), tables.NAT64)
	}
	found.fingerprint, found.counters = hash.Sum64(), counters
	return found
}
