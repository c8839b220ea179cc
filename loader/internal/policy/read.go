// Package policy binds a policy's rules to counters in their targets, and reads them back.
package policy

import (
	"cmp"
	"errors"
	"fmt"
	"hash/fnv"
	"time"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
	"ssctl/loader/internal/store"
	"ssctl/maps"
)

// The maps of a policy.
const (
	rulesMap    = "rules"
	picksMap    = "picks"
	outcomesMap = "outcomes"
)

// Policy is a loaded policy's rules, and what has come of them.
type Policy struct {
	Name string
	// Outcomes counts all connections, by the names of [bpf.PolicyOutcomes].
	Outcomes map[string]uint64
	Rules    []Rule
}

// Rule is one rule with its counts.
type Rule struct {
	bpf.Rule
	// Label is the rule's name, or else its position from 1.
	Label string
	// Since is when counting began.
	Since time.Time
	// Arms has one entry for each of the targets, also if the rule is no split.
	Arms []Arm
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

	// Algorithm is empty, and Counts nil, unless the target is loaded here.
	Algorithm string
	// Counts covers this arm's flows alone.
	Counts maps.Counts
	// Changed is set if the target has been tuned, replaced or unloaded since counting began.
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
	policy := Policy{Name: name}
	for range 3 {
		// A writer that comes between the rules and their counters takes the counters away.
		if policy.Rules, err = readRules(live, targets); !errors.Is(err, maps.ErrNoArm) {
			break
		}
	}
	if err != nil {
		return Policy{}, fmt.Errorf("%s: %w", name, err)
	}
	policy.Outcomes, err = live.Outcomes()
	return policy, err
}

func open(h *store.Handle) (*maps.Policy, error) {
	if h.Record.Algorithm != bpf.PolicyKind {
		return nil, invalid.Errorf("%s runs %s and is no policy; see 'ssctl status'", h.Folder.Name, h.Record.Algorithm)
	}
	rules, rulesErr := h.Swapped(rulesMap)
	picks, picksErr := h.Map(picksMap)
	outcomes, outcomesErr := h.Map(outcomesMap)
	return maps.NewPolicy(rules, picks, outcomes), cmp.Or(rulesErr, picksErr, outcomesErr)
}

func readRules(live *maps.Policy, targets *targets) ([]Rule, error) {
	bound, err := live.Rules()
	if err != nil {
		return nil, err
	}
	rules := make([]Rule, len(bound))
	for i, rule := range bound {
		rules[i] = Rule{Rule: rule.Rule, Label: ruleLabel(rule.Rule, i), Since: rule.Since}
		for j, binding := range rule.Bindings {
			arm := Arm{Target: rule.Targets[j], ID: binding.ID}
			if rule.Split() {
				target := targets.get(arm.Name)
				arm.Algorithm = target.algorithm
				arm.Counts, arm.Changed = target.read(binding)
			}
			if arm.Handed, arm.Missed, err = live.Picks(binding.ID); err != nil {
				return nil, err
			}
			rules[i].Arms = append(rules[i].Arms, arm)
		}
	}
	return rules, nil
}

// target is what a rule names. It is zero for a congestion control that is not loaded here, or cannot be read.
type target struct {
	algorithm   string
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

// asTarget leaves the build out of the fingerprint, so that a trial goes on through an upgrade.
func asTarget(h *store.Handle) target {
	found := target{algorithm: h.Record.Algorithm}
	values, valuesErr := h.Values()
	counters, countersErr := h.Counters()
	if valuesErr != nil || countersErr != nil {
		return found
	}
	hash := fnv.New64a()
	fmt.Fprint(hash, h.Record.Algorithm, h.Record.Changed(values))
	found.fingerprint, found.counters = hash.Sum64(), counters
	return found
}
