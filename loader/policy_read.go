package loader

import (
	"cmp"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"time"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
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
	Rules    []PolicyRule
}

// PolicyRule is one rule with its counts.
type PolicyRule struct {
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

// Policy reads a loaded policy, or returns [ErrNotLoaded].
func (h Host) Policy(name string) (Policy, error) {
	r, err := h.Open(name)
	if err != nil {
		return Policy{}, err
	}
	defer r.Close()
	live, err := r.policy()
	if err != nil {
		return Policy{}, err
	}
	targets := h.newTargets(false)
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

// Policies reads every loaded policy.
func (h Host) Policies() (policies []Policy, err error) {
	names, err := h.Names()
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if _, rec, err := h.find(name); errors.Is(err, fs.ErrPermission) {
			return nil, err
		} else if err != nil || rec.Algorithm != bpf.PolicyKind {
			continue
		}
		if policy, err := h.Policy(name); err == nil {
			policies = append(policies, policy)
		} else if !errors.Is(err, ErrNotLoaded) {
			return nil, err
		}
	}
	return policies, nil
}

func (r *Registration) policy() (*maps.Policy, error) {
	if r.Algorithm != bpf.PolicyKind {
		return nil, invalid.Errorf("%s runs %s and is no policy; see 'ssctl status'", r.Name, r.Algorithm)
	}
	rules, rulesErr := r.swapped(rulesMap)
	picks, picksErr := r.mapNamed(picksMap)
	outcomes, outcomesErr := r.mapNamed(outcomesMap)
	return maps.NewPolicy(rules, picks, outcomes), cmp.Or(rulesErr, picksErr, outcomesErr)
}

func readRules(live *maps.Policy, targets *targets) ([]PolicyRule, error) {
	bound, err := live.Rules()
	if err != nil {
		return nil, err
	}
	rules := make([]PolicyRule, len(bound))
	for i, rule := range bound {
		rules[i] = PolicyRule{Rule: rule.Rule, Label: ruleLabel(rule.Rule, i), Since: rule.Since}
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

// target is what a rule names. It is zero for a name that is not loaded here, or cannot be read.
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

// targets opens each name once.
type targets struct {
	host     Host
	writable bool
	known    map[string]target
	opened   []*Registration
}

func (h Host) newTargets(writable bool) *targets {
	return &targets{host: h, writable: writable, known: map[string]target{}}
}

func (t *targets) get(name string) target {
	found, known := t.known[name]
	if known {
		return found
	}
	if r, err := t.host.open(name, t.writable); err == nil {
		t.opened = append(t.opened, r)
		found = r.asTarget()
	}
	t.known[name] = found
	return found
}

func (t *targets) close() {
	for _, r := range t.opened {
		_ = r.Close()
	}
}

// asTarget leaves the build out of the fingerprint, so that a trial goes on through an upgrade.
func (r *Registration) asTarget() target {
	found := target{algorithm: r.Algorithm}
	values, valuesErr := r.Values()
	counters, countersErr := r.Counters()
	if valuesErr != nil || countersErr != nil {
		return found
	}
	definitions, _ := r.record.definitions()
	hash := fnv.New64a()
	fmt.Fprint(hash, r.Algorithm, changedValues(definitions, values))
	found.fingerprint, found.counters = hash.Sum64(), counters
	return found
}
