package loader

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"ssctl/bpf"
	"ssctl/loader/internal/policy"
	"ssctl/maps/period"
)

// DefaultStateDir is where withdrawals and periods are usually kept through a reboot.
const DefaultStateDir = "/var/lib/ssctl"

// StateDirectory returns the directory that [Host].StateDir stands for.
func (h Host) StateDirectory() string {
	return cmp.Or(h.StateDir, os.Getenv("SSCTL_STATE_DIR"), DefaultStateDir)
}

func (h Host) archive() policy.Archive {
	return policy.Archive{Dir: filepath.Join(h.StateDirectory(), "periods")}
}

// Trials returns the running trials, and then the finished ones that have been kept, the latest
// first. Each has its periods, the latest first. What cannot be read goes to Notify.
func (h Host) Trials() ([]period.Trial, error) {
	policies, err := h.ReadablePolicies()
	kept, keptErr := h.archive().Read()
	if errors.Is(err, fs.ErrPermission) || err != nil && len(policies)+len(kept) == 0 {
		return nil, err
	} else if err := errors.Join(err, keptErr); err != nil {
		h.notef("Some trials may be missing: %v", err)
	}
	return policy.Combine(append(runningPeriods(policies), kept...)), nil
}

func runningPeriods(policies []Policy) (all []period.Trial) {
	for _, p := range policies {
		for _, rule := range p.Rules {
			if rule.Split() {
				all = append(all, p.Period(rule))
			}
		}
	}
	return all
}

// savedPeriod is a running period that has had connections.
type savedPeriod struct {
	period.Trial
	// err is why it could not be saved.
	err error
}

// SavePeriods keeps the counts of the running trials through a reboot. Every session begins with
// that, since any change may end a period.
func (s *Session) SavePeriods() (err error) {
	policies, _ := s.host.ReadablePolicies() // The status tells of the others.
	s.periods = nil
	for _, t := range runningPeriods(policies) {
		if !slices.ContainsFunc(t.Readings[0].Arms, func(arm period.ArmReading) bool { return arm.Flows > 0 }) {
			continue
		}
		saveErr := s.host.archive().Save(t)
		if s.periods = append(s.periods, savedPeriod{t, saveErr}); saveErr != nil && !errors.Is(saveErr, policy.ErrEmptied) {
			err = fmt.Errorf("save the counts of rule %s of %s: %w", t.Rule, t.Policy, saveErr)
		}
	}
	return err
}

// endPeriods begins a new period wherever the counts would no longer describe the arms, and tells of
// each that the session has ended.
func (s *Session) endPeriods() {
	saved := s.periods
	s.periods = nil
	emptied := func(name string, rule bpf.BoundRule) bool {
		return slices.ContainsFunc(saved, func(p savedPeriod) bool {
			return p.Policy == name && p.Readings[0].ID == policy.PeriodID(rule) && errors.Is(p.err, policy.ErrEmptied)
		})
	}
	running := map[string]bool{}
	names, _ := s.Names()
	for _, name := range names {
		rules, _ := s.boundRules(name) // Most are no policy.
		renewed, err := policy.Renew(s.store, rules, func(rule bpf.BoundRule) bool { return emptied(name, rule) })
		if s.unusedArms = s.unusedArms || renewed; renewed && err == nil {
			_, err = s.setRules(name, rules)
		}
		if err != nil {
			s.host.notef("Could not begin a new period in the trials of %s: %v", name, err)
		}
		for _, rule := range rules {
			running[policy.PeriodID(rule)] = true
		}
	}
	for _, p := range saved {
		switch {
		case running[p.Readings[0].ID]:
		case p.err == nil || errors.Is(p.err, policy.ErrEmptied):
			s.host.notef("A period of the trial in rule %s of %s has ended. Its counts are kept for 'ssctl compare'.", p.Rule, p.Policy)
		default:
			s.host.notef("A period of the trial in rule %s of %s has ended, and its latest counts are lost: %v", p.Rule, p.Policy, p.err)
		}
	}
}
