package policy

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
	"ssctl/loader/internal/store"
	"ssctl/maps"
)

// Bind finds or makes the counters of each rule of the policy called name. The splits that have
// a target in restart count from zero again.
func Bind(s store.Store, name string, rules []bpf.Rule, before []bpf.BoundRule, restart []string) (bound []bpf.BoundRule, err error) {
	targets := newTargets(s, true)
	defer targets.close()
	ids := newArmIDs(before)
	unmatched := slices.Clone(before)
	bound = make([]bpf.BoundRule, len(rules))
	for i, rule := range rules {
		for _, target := range rule.Targets {
			if target.Name == name || targets.get(target.Name).algorithm == bpf.PolicyKind {
				return nil, invalid.Errorf("rule %d: %s is a policy, and the kernel hands a connection over only once; name an algorithm", i+1, target.Name)
			}
		}
		same := slices.IndexFunc(unmatched, func(old bpf.BoundRule) bool { return old.String() == rule.String() })
		if same >= 0 && goesOn(unmatched[same], targets, restart) {
			bound[i] = bpf.BoundRule{Rule: rule, Since: unmatched[same].Since, Bindings: slices.Clone(unmatched[same].Bindings)}
		} else if bound[i], err = bindAfresh(rule, targets, ids); err != nil {
			return nil, err
		}
		if same >= 0 {
			bound[i].Number = unmatched[same].Number
			unmatched = slices.Delete(unmatched, same, same+1)
		}
	}
	numberNewRules(bound)
	return bound, nil
}

// numberNewRules gives each its position or, if a rule that stays has that number, the lowest free one.
func numberNewRules(rules []bpf.BoundRule) {
	free := func(number int) bool {
		return !slices.ContainsFunc(rules, func(r bpf.BoundRule) bool { return r.Number == number })
	}
	for i := range rules {
		if rules[i].Number == 0 && free(i+1) {
			rules[i].Number = i + 1
		}
	}
	for i := range rules {
		for number := 1; rules[i].Number == 0; number++ {
			if free(number) {
				rules[i].Number = number
			}
		}
	}
}

// Renew begins a new period in each split whose counts would no longer describe its arms, and in
// those that ended names. It reports whether there was any.
func Renew(s store.Store, rules []bpf.BoundRule, ended func(bpf.BoundRule) bool) (renewed bool, err error) {
	targets := newTargets(s, true)
	defer targets.close()
	ids := newArmIDs(rules)
	for i, rule := range rules {
		if goesOn(rule, targets, nil) && !ended(rule) {
			continue
		}
		fresh, err := bindAfresh(rule.Rule, targets, ids)
		if err != nil {
			return renewed, err
		}
		for j, old := range rule.Bindings {
			fresh.Bindings[j].Withdrawal = old.Withdrawal
		}
		rules[i].Since, rules[i].Bindings, renewed = fresh.Since, fresh.Bindings, true
	}
	return renewed, nil
}

// Readmit lets a withdrawn arm into its splits again. They count from zero, or the evidence that it
// was withdrawn on would have it withdrawn again.
func Readmit(s store.Store, rules []bpf.BoundRule, cc string) error {
	_, err := Renew(s, rules, func(rule bpf.BoundRule) bool {
		arm := Withdrawn{CC: cc}.armIn(rule)
		return arm >= 0 && rule.Bindings[arm].Withdrawal != nil
	})
	for _, rule := range rules {
		if arm := (Withdrawn{CC: cc}).armIn(rule); arm >= 0 {
			rule.Bindings[arm].Withdrawal = nil
		}
	}
	return err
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
	untimed := rule.UntimedShares()
	for i, named := range rule.Targets {
		target := targets.get(named.Name)
		binding := bpf.Binding{ID: ids.draw(target), Fingerprint: target.fingerprint, Untimed: untimed[i]}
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

// Prune frees the counters that no rule uses.
func Prune(s store.Store) error {
	names, err := s.Names()
	if err != nil {
		return err
	}
	var used []uint32
	var counted []*maps.Counters
	for _, name := range names {
		h, err := s.Open(name, true)
		if err != nil {
			return err // It may be a policy.
		}
		defer h.Close()
		if h.Record.Algorithm != bpf.PolicyKind {
			if counters, err := h.Counters(); err == nil {
				counted = append(counted, counters)
			}
			continue
		}
		live, err := open(h)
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
		err = errors.Join(err, store.KeepArms(counters, used))
	}
	return err
}
