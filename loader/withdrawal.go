package loader

import (
	"errors"
	"fmt"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
	"ssctl/loader/internal/policy"
)

func (h Host) ledger() policy.Ledger { return policy.Ledger{Dir: h.StateDirectory()} }

// holdBack marks the arms that were withdrawn, in this boot or an earlier one.
func (s *Session) holdBack(name string, rules, before []bpf.BoundRule) error {
	if !policy.HasTrial(rules) {
		return nil
	}
	recorded, err := s.host.ledger().Read()
	if err != nil {
		return err
	}
	policy.HoldBack(name, rules, append(recorded, policy.WithdrawnIn(name, before)...))
	return nil
}

// Withdraw sends the connections of the arm with this [Arm].ID to the baseline, until
// [Session.Reinstate]. That lasts through new rules and a reboot, and no rollback undoes it.
func (s *Session) Withdraw(policyName string, arm uint32, why bpf.Withdrawal) error {
	rules, err := s.boundRules(policyName)
	if err != nil {
		return err
	}
	for _, rule := range rules {
		i := slices.IndexFunc(rule.Bindings, func(b bpf.Binding) bool { return b.ID == arm })
		switch {
		case i < 0:
			continue
		case i == rule.Refuge():
			return invalid.Errorf("%s is the baseline, and cannot be withdrawn", rule.Targets[i].Name)
		case rule.Bindings[i].Withdrawal != nil:
			return s.SaveWithdrawals()
		}
		rule.Bindings[i].Withdrawal = &why
		if _, err = s.setRules(policyName, rules); err != nil { // This comes first: a full disk must not keep the arm in.
			return err
		}
		return s.SaveWithdrawals()
	}
	return fmt.Errorf("%s no longer has that trial", policyName)
}

// SaveWithdrawals sees to it that every withdrawal of a loaded policy outlasts a reboot.
func (s *Session) SaveWithdrawals() error {
	names, err := s.Names()
	var all []policy.Withdrawn
	for _, name := range names {
		rules, _ := s.boundRules(name) // Most are no policy.
		all = append(all, policy.WithdrawnIn(name, rules)...)
	}
	if len(all) == 0 {
		return err
	}
	if err := s.host.ledger().Add(all); err != nil {
		return fmt.Errorf("%s is withdrawn, but only until the next boot, unless 'ssctl guard' can save that before: %w", all[len(all)-1].CC, err)
	}
	return nil
}

// Reinstate ends the withdrawals of a congestion control, in the policy of this name or, if that is
// empty, in all. Its trials count from zero. It reports whether there was any withdrawal.
func (s *Session) Reinstate(policyName, cc string) (found bool, err error) {
	concerned := func(w policy.Withdrawn) bool { return w.CC == cc && (policyName == "" || w.Policy == policyName) }
	if found, err = s.host.ledger().Remove(concerned); err != nil {
		return false, err
	}
	names, err := s.Names()
	for _, name := range names {
		if rules, _ := s.boundRules(name); slices.ContainsFunc(policy.WithdrawnIn(name, rules), concerned) {
			found, err = true, errors.Join(err, s.restartWith(name, rules, cc))
		}
	}
	return found, err
}

// ForgetWithdrawals ends the withdrawals from rules of this name, except those that a loaded policy upholds.
func (s *Session) ForgetWithdrawals(rule string) error {
	_, err := s.host.ledger().Remove(func(w policy.Withdrawn) bool {
		rules, err := s.boundRules(w.Policy)
		upheld := slices.ContainsFunc(policy.WithdrawnIn(w.Policy, rules), func(held policy.Withdrawn) bool { return held.CC == w.CC })
		if w.Rule != rule || upheld || err != nil && !errors.Is(err, ErrNotLoaded) {
			return false
		}
		s.host.notef("%s is no longer withdrawn from rule %s.", w.CC, rule)
		return true
	})
	return err
}

func (s *Session) restartWith(name string, rules []bpf.BoundRule, cc string) error {
	s.unusedArms = true
	if err := policy.Readmit(s.store, rules, cc); err != nil {
		return err
	}
	_, err := s.setRules(name, rules)
	return err
}
