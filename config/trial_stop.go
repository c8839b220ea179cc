package config

import (
	"context"
	"slices"

	"ssctl/bpf"
	"ssctl/loader"
)

// StopTrial undoes [TrialEdit.Start], and forgets what the guard has withdrawn from that trial. A
// congestion control that has since become the default or another policy's target stays loaded, and
// passes to [loader.ByHand]. No fault of the disk keeps the trial from ending.
func StopTrial(ctx context.Context, host loader.Host) (outcomes []loader.Outcome, err error) {
	err = host.Update(ctx, func(session *loader.Session) error {
		s, err := observe(host)
		if err != nil {
			return err
		}
		if outcomes, err = s.unloadTrial(session); err != nil {
			return err
		}
		if err := s.forgetWithdrawals(session); err != nil && host.Notify != nil {
			host.Notify("The trial has ended, but a later one may find its arm still withdrawn: " + err.Error())
		}
		return nil
	})
	return outcomes, err
}

func (s *state) unloadTrial(session *loader.Session) (outcomes []loader.Outcome, err error) {
	for _, name := range (&goal{by: loader.ByTry}).unwanted(s) {
		if s.usedOutsideTrial(name) {
			if err := session.SetOwner(name, loader.ByHand); err != nil {
				return nil, err
			}
			continue
		}
		outcome, err := session.Unload(name)
		if err != nil {
			return nil, err
		}
		outcomes = append(outcomes, outcome)
	}
	return outcomes, nil
}

func (s *state) forgetWithdrawals(session *loader.Session) (err error) {
	if policy, found := s.triedPolicy(); found && policy.rules[0].Arms[0].Withdrawal != nil {
		_, err = session.Reinstate(policy.Name, policy.rules[0].Arms[0].Name)
	}
	if err != nil {
		return err
	}
	return session.ForgetWithdrawals(trialRule) // A reboot ends a trial, but not its withdrawal.
}

func (s *state) usedOutsideTrial(name string) bool {
	for _, l := range s.loaded {
		for _, rule := range l.rules {
			if l.Owner != loader.ByTry && slices.ContainsFunc(rule.Targets, func(t bpf.Target) bool { return t.Name == name }) {
				return true
			}
		}
	}
	return name == s.usual()
}
