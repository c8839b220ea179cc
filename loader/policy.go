package loader

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"ssctl/bpf"
	"ssctl/internal/linux/namespaces"
	"ssctl/internal/linux/tcpcc"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/defaults"
	"ssctl/loader/internal/policy"
	"ssctl/loader/internal/store"
)

// Policy is a loaded policy's rules, and what has come of them.
type Policy = policy.Policy

// PolicyRule is one rule with its counts.
type PolicyRule = policy.Rule

// Arm is one target of one rule.
type Arm = policy.Arm

// Policy reads a loaded policy, or returns [ErrNotLoaded].
func (h Host) Policy(name string) (Policy, error) { return policy.Read(h.store(), name) }

// Policies reads every loaded policy. It passes over a record that it cannot read.
func (h Host) Policies() ([]Policy, error) {
	policies, _, err := h.readPolicies()
	if err != nil {
		return nil, err
	}
	return policies, nil
}

// ReadablePolicies returns those that it can read, and an error for all that may be others.
func (h Host) ReadablePolicies() ([]Policy, error) {
	policies, records, err := h.readPolicies()
	return policies, errors.Join(records, err)
}

func (h Host) readPolicies() (policies []Policy, records, err error) {
	names, err := h.Names()
	for _, name := range names {
		switch _, rec, findErr := h.store().Find(name); {
		case errors.Is(findErr, fs.ErrPermission):
			return nil, nil, findErr
		case errors.Is(findErr, ErrNotLoaded):
		case findErr != nil:
			records = errors.Join(records, findErr)
		case rec.Algorithm == bpf.PolicyKind:
			if one, readErr := h.Policy(name); readErr == nil {
				policies = append(policies, one)
			} else if !errors.Is(readErr, ErrNotLoaded) {
				err = errors.Join(err, readErr)
			}
		}
	}
	return policies, records, err
}

// PolicyOptions say how to load a policy.
type PolicyOptions struct {
	// Name, Owner and Replace are as in [Options].
	Name    string
	Owner   Owner
	Replace bool
	// Restart names targets whose splits count from zero again, though they seem unchanged.
	Restart []string
	// NeedsTiming makes it an error if the splits' responses cannot be timed.
	NeedsTiming bool
	// Default says that the policy is meant to be the default of the caller's network namespace. Its
	// trials then count as blind while it is not.
	Default bool
}

// LoadPolicy registers a policy, or replaces the rules of a loaded one in a single step. Load the
// targets first: only then are a split's flows counted by arm.
//
// A rule that was there before keeps its counts, wherever it stands now. A split whose target has
// another algorithm or other parameters by now begins a new period. An arm that has been
// withdrawn stays so.
func (s *Session) LoadPolicy(rules []bpf.Rule, options PolicyOptions) (Outcome, error) {
	options.Name = cmp.Or(options.Name, bpf.PolicyKind)
	if err := bpf.CheckRules(rules); err != nil {
		return Outcome{}, err
	}
	if !s.unusedArms { // Those of a killed process take up room.
		s.pruneArms()
	}
	s.unusedArms = true
	before, _ := s.boundRules(options.Name) // Rules that cannot be read are replaced.
	bound, err := policy.Bind(s.store, options.Name, rules, before, options.Restart)
	if err == nil {
		err = s.holdBack(options.Name, bound, before)
	}
	if err != nil {
		return Outcome{}, err
	}
	s.place(bound, before, options.Default)
	s.onRollback(func() error {
		if before == nil {
			return nil
		}
		_, err := s.setRules(options.Name, before)
		return cmp.Or(err, s.syncTiming(options.Name, false))
	})
	outcome, err := s.load(code.Policy, Options{
		Name: options.Name, Owner: options.Owner, Replace: options.Replace,
		Prepare: func(r *Registration) error {
			rules := bound
			// Rules that the running code shares must stay for now. Any others are those of an unloaded policy.
			if shared, _ := policy.Rules(r.handle); before != nil && shared != nil {
				rules = shared
			}
			_, err := policy.SetRules(r.handle, rules)
			return err
		},
	})
	if err != nil {
		return Outcome{}, err
	}
	changed, err := s.setRules(options.Name, bound)
	if changed && outcome.Action == Unchanged {
		outcome.Action = Changed
	}
	return outcome, cmp.Or(err, s.syncTiming(options.Name, options.NeedsTiming))
}

// place gives rules what they know of the host.
func (s *Session) place(rules, before []bpf.BoundRule, isDefault bool) {
	fallback, home := s.host.EarlierDefault(), uint64(0)
	if len(before) > 0 {
		fallback = cmp.Or(before[0].Fallback, fallback)
	}
	if isDefault {
		home, _ = namespaces.Cookie() // Without it, the default goes unwatched.
	}
	for i := range rules {
		rules[i].Fallback, rules[i].Home = fallback, home
	}
}

// completeRules does that for the rules of an earlier release.
func (s *Session) completeRules(name string) error {
	rules, err := s.boundRules(name)
	if err != nil || len(rules) == 0 || rules[0].Fallback != "" {
		return err
	}
	now, _ := tcpcc.Default() // As above.
	s.place(rules, nil, now == name)
	_, err = s.setRules(name, rules)
	return err
}

// Selected reports whether a loaded congestion control is the default of a namespace, or is held by a
// route or an open socket. In doubt it says yes.
func (h Host) Selected(name string) bool {
	f, rec, err := h.store().Find(name)
	// The registration is a user too, so none means that they cannot be counted.
	return err != nil || f.Users(rec.Ops) != 1 || f.Users(rec.OldOps...) > 0 || len(defaults.Routes(name)) > 0
}

func (s *Session) boundRules(name string) ([]bpf.BoundRule, error) {
	r, err := s.store.Open(name, true)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return policy.Rules(r)
}

func (s *Session) setRules(name string, rules []bpf.BoundRule) (changed bool, err error) {
	r, err := s.store.Open(name, true)
	if err != nil {
		return false, err
	}
	defer r.Close()
	return policy.SetRules(r, rules)
}

// policyRestorer is [Session.restorer] for a policy.
func (s *Session) policyRestorer(r *store.Handle) func() error {
	bound, readErr := policy.Rules(r)
	return func() error {
		if readErr != nil {
			return fmt.Errorf("load %s again: %w", r.Folder.Name, readErr)
		}
		var rules []bpf.Rule
		for _, rule := range bound {
			rules = append(rules, rule.Rule)
		}
		_, err := s.LoadPolicy(rules, PolicyOptions{Name: r.Folder.Name, Owner: Owner(r.Record.Owner), Replace: true, Default: len(bound) > 0 && bound[0].Home != 0})
		return err
	}
}

// pruneArms frees the counters that no rule uses.
func (s *Session) pruneArms() {
	if err := policy.Prune(s.store); err != nil {
		s.host.notef("Could not free the counters of earlier rules: %v", err)
	}
}

// addPolicy returns the number of rules, which is zero for anything but a policy.
func (s *Status) addPolicy(r *store.Handle) int {
	rules, _ := policy.Rules(r) // Its faults are reported as those of any other congestion control.
	for _, sentence := range policy.MissingTargets(r.Folder.Name, rules, func(name string) bool {
		exists, err := tcpcc.Exists(name)
		return err == nil && !exists
	}) {
		s.Problems = append(s.Problems, Problem{r.Folder.Name, "rule " + sentence, policy.Rewrite(r.Record.Owner)})
	}
	if policy.HasTrial(rules) && !r.Record.Outdated() && !r.Timed() {
		s.problem(r.Folder.Name, "upgrade", "the trials of "+r.Folder.Name+" do not time responses")
	}
	for _, w := range policy.WithdrawnIn(r.Folder.Name, rules) {
		s.Problems = append(s.Problems, Problem{
			Name:   w.Policy,
			What:   fmt.Sprintf("the guard withdrew %s from its trial (%s) at %s, because %s", w.CC, w.Match, w.Since.Format(time.RFC3339), w.Reason),
			Repair: "ssctl guard --reinstate " + w.CC,
		})
	}
	return len(rules)
}

// findBlindTrials leaves those that time nothing at all to [Status.addPolicy].
func (s *Status) findBlindTrials(h Host) {
	policies, _ := h.ReadablePolicies() // The others have their problems already.
	for _, p := range policies {
		for _, rule := range p.Rules {
			if b := rule.Blind; b != nil && p.Timed {
				s.problem(p.Name, "", fmt.Sprintf("the trial in rule %s of %s is blind, because %s; %s", rule.Label, p.Name, b.Reason, b.Remedy))
			}
		}
	}
}

// noteOrphanedRules waits for the end of the session, in which the policy may go too.
func (s *Session) noteOrphanedRules() {
	gone := slices.DeleteFunc(s.unloaded, func(name string) bool { return s.store.Folder(name).HasRecord() })
	if s.unloaded = nil; len(gone) == 0 {
		return
	}
	names, _ := s.Names()
	for _, name := range names {
		rules, _ := s.boundRules(name)
		for _, sentence := range policy.MissingTargets(name, rules, func(target string) bool { return slices.Contains(gone, target) }) {
			if _, rec, err := s.store.Find(name); err == nil {
				s.host.notef("Rule %s; run '%s'.", sentence, policy.Rewrite(rec.Owner))
			}
		}
	}
}
