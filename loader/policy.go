package loader

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
	"ssctl/maps"
)

var policyCode = code{compiled: bpf.Policy{}, name: bpf.PolicyKind}

// PolicyOptions say how to load a policy.
type PolicyOptions struct {
	// Name, Owner and Replace are as in [Options].
	Name    string
	Owner   Owner
	Replace bool
	// Restart names targets whose splits count from zero again, though they seem unchanged.
	Restart []string
}

// LoadPolicy registers a policy, or replaces the rules of a loaded one in a single step. Load the
// targets first: only then are a split's flows counted by arm.
//
// A rule that was there before keeps its counts, wherever it stands now. A split whose target has
// another algorithm or other parameters by now is a new trial, and counts from zero.
func (s *Session) LoadPolicy(rules []bpf.Rule, options PolicyOptions) (Outcome, error) {
	if options.Name == "" {
		options.Name = bpf.PolicyKind
	}
	if err := bpf.CheckRules(rules); err != nil {
		return Outcome{}, err
	}
	if !s.strayArms { // Those of a killed process take up room.
		s.strayArms = true
		s.pruneArms()
	}
	s.strayArms = true
	before, _ := s.boundRules(options.Name) // Rules that cannot be read are replaced.
	bound, err := s.bind(rules, before, options)
	if err != nil {
		return Outcome{}, err
	}
	s.onRollback(func() error {
		if before == nil {
			return nil
		}
		_, err := s.setRules(options.Name, before)
		return err
	})
	outcome, err := s.load(policyCode, Options{
		Name: options.Name, Owner: options.Owner, Replace: options.Replace,
		Prepare: func(r *Registration) error { return r.setFirstRules(bound) },
	})
	if err != nil {
		return Outcome{}, err
	}
	changed, err := s.setRules(options.Name, bound)
	if changed && outcome.Action == Unchanged {
		outcome.Action = Changed
	}
	return outcome, err
}

func (s *Session) boundRules(name string) ([]bpf.BoundRule, error) {
	r, err := s.Open(name)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return r.boundRules()
}

func (r *Registration) boundRules() ([]bpf.BoundRule, error) {
	live, err := r.policy()
	if err != nil {
		return nil, err
	}
	return live.Rules()
}

func (s *Session) setRules(name string, rules []bpf.BoundRule) (changed bool, err error) {
	r, err := s.Open(name)
	if err != nil {
		return false, err
	}
	defer r.Close()
	return r.setRules(rules)
}

func (r *Registration) setRules(rules []bpf.BoundRule) (changed bool, err error) {
	live, err := r.policy()
	if err != nil {
		return false, err
	}
	return live.SetRules(rules)
}

// setFirstRules leaves alone the rules that new code shares with the running one.
func (r *Registration) setFirstRules(rules []bpf.BoundRule) error {
	if shared, err := r.boundRules(); err == nil && shared != nil {
		rules = shared
	}
	_, err := r.setRules(rules)
	return err
}

// carryRules gives a policy's new code the rules of the old.
func carryRules(from, to *Registration) error {
	outer, err := from.swapped(rulesMap)
	var rules []bpf.BoundRule
	if err == nil {
		rules, err = maps.NewPolicy(outer, nil, nil).Rules()
	}
	if err != nil {
		return fmt.Errorf("the rules of %s cannot be carried over, so it stays as it is; run 'ssctl apply' with its file", from.Name)
	}
	_, err = to.setRules(rules)
	return err
}

// policyRestorer is [Session.restorer] for a policy.
func (s *Session) policyRestorer(r *Registration) func() error {
	bound, readErr := r.boundRules()
	return func() error {
		if readErr != nil {
			return fmt.Errorf("load %s again: %w", r.Name, readErr)
		}
		var rules []bpf.Rule
		for _, rule := range bound {
			rules = append(rules, rule.Rule)
		}
		_, err := s.LoadPolicy(rules, PolicyOptions{Name: r.Name, Owner: r.Owner, Replace: true})
		return err
	}
}

// bind finds or makes each rule's counters.
func (s *Session) bind(rules []bpf.Rule, before []bpf.BoundRule, options PolicyOptions) ([]bpf.BoundRule, error) {
	targets := s.host.newTargets(true)
	defer targets.close()
	ids := newArmIDs(before)
	unclaimed := slices.Clone(before)
	bound := make([]bpf.BoundRule, len(rules))
	for i, rule := range rules {
		for _, target := range rule.Targets {
			if target.Name == options.Name || targets.get(target.Name).algorithm == bpf.PolicyKind {
				return nil, invalid.Errorf("rule %d: %s is a policy, and the kernel hands a connection over only once; name an algorithm", i+1, target.Name)
			}
		}
		same := slices.IndexFunc(unclaimed, func(old bpf.BoundRule) bool { return old.String() == rule.String() })
		if same >= 0 && goesOn(unclaimed[same], targets, options.Restart) {
			bound[i] = bpf.BoundRule{Rule: rule, Since: unclaimed[same].Since, Bindings: unclaimed[same].Bindings}
			unclaimed = slices.Delete(unclaimed, same, same+1)
			continue
		}
		var err error
		if bound[i], err = bindAfresh(rule, targets, ids); err != nil {
			return nil, err
		}
	}
	return bound, nil
}

// goesOn reports whether the rule's counts would still describe its targets.
func goesOn(rule bpf.BoundRule, targets *targets, restart []string) bool {
	if !rule.Split() {
		return true
	}
	for i, target := range rule.Targets {
		if _, changed := targets.get(target.Name).read(rule.Bindings[i]); changed || slices.Contains(restart, target.Name) {
			return false
		}
	}
	return true
}

func bindAfresh(rule bpf.Rule, targets *targets, ids armIDs) (bpf.BoundRule, error) {
	bound := bpf.BoundRule{Rule: rule, Since: time.Now()}
	for _, named := range rule.Targets {
		target := targets.get(named.Name)
		binding := bpf.Binding{ID: ids.draw(target), Fingerprint: target.fingerprint}
		if rule.Split() && target.counters != nil {
			if err := target.counters.AddArm(binding.ID); err != nil {
				return bound, fmt.Errorf("%s: %w", named.Name, err)
			}
		}
		bound.Bindings = append(bound.Bindings, binding)
	}
	return bound, nil
}

// armIDs holds the numbers that a policy uses.
type armIDs map[uint32]bool

func newArmIDs(rules []bpf.BoundRule) armIDs {
	ids := armIDs{}
	for _, rule := range rules {
		for _, binding := range rule.Bindings {
			ids[binding.ID] = true
		}
	}
	return ids
}

// draw is random because flows outlive their trial, and must not count into a later one.
func (ids armIDs) draw(t target) uint32 {
	for {
		id := 1 + rand.Uint32N(bpf.MaxArm)
		if counts, _ := t.read(bpf.Binding{ID: id}); counts == nil && !ids[id] {
			ids[id] = true
			return id
		}
	}
}

// pruneArms frees the counters that no rule uses. That waits for the end of the session, since
// a rollback wants them back.
func (s *Session) pruneArms() {
	if !s.strayArms {
		return
	}
	s.strayArms = false
	if err := s.tryPruneArms(); err != nil {
		s.host.notef("Could not free the counters of earlier rules: %v", err)
	}
}

func (s *Session) tryPruneArms() error {
	names, err := s.Names()
	if err != nil {
		return err
	}
	var used []uint32
	var counted []*maps.Counters
	for _, name := range names {
		r, err := s.Open(name)
		if err != nil {
			return err // It may be a policy.
		}
		defer r.Close()
		if r.Algorithm != bpf.PolicyKind {
			if counters, err := r.Counters(); err == nil {
				counted = append(counted, counters)
			}
			continue
		}
		live, err := r.policy()
		if err != nil {
			return nil // Its arms are unknown until it is upgraded or repaired.
		}
		ids, err := live.Prune()
		if err != nil {
			return err
		}
		used = append(used, ids...)
	}
	for _, counters := range counted {
		err = errors.Join(err, keepArms(counters, used))
	}
	return err
}

func keepArms(counters *maps.Counters, used []uint32) error {
	arms, err := counters.Arms()
	for _, arm := range arms {
		if !slices.Contains(used, arm) {
			err = errors.Join(err, counters.RemoveArm(arm))
		}
	}
	return err
}
