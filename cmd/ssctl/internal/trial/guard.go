package trial

import (
	"fmt"
	"slices"
	"time"

	"ssctl/bpf"
	"ssctl/loader"
)

// Breach is an arm that has been found worse than its guard allows.
type Breach struct {
	Policy, Rule string
	Arm          loader.Arm
	Why          bpf.Withdrawal
}

// Breaches checks the running period of every split that has a guard: good days must not hide a bad one. It passes over what has been withdrawn already.
func Breaches(policies []loader.Policy) (found []Breach) {
	for _, policy := range policies {
		for _, rule := range policy.Rules {
			if rule.Guard == nil {
				continue
			}
			report := Analyse(policy.Period(rule), Options{Confidence: UsualConfidence})
			for _, c := range report.Comparisons {
				arm := rule.Arms[slices.IndexFunc(rule.Arms, func(a loader.Arm) bool { return a.Name == c.CC })]
				if why := report.judge(report.Arm(c.CC), c).breach(*rule.Guard); why != nil && arm.Withdrawal == nil {
					found = append(found, Breach{policy.Name, rule.Label, arm, *why})
				}
			}
		}
	}
	return found
}

// breach looks for an interval that lies wholly beyond its margin.
func (j judgement) breach(guard bpf.Guard) *bpf.Withdrawal {
	c, baseline := j.comparison, j.baseline.CC
	because := func(cause, format string, args ...any) *bpf.Withdrawal {
		return &bpf.Withdrawal{Since: time.Now().UTC().Truncate(time.Second), Cause: cause, Reason: fmt.Sprintf(format, args...)}
	}
	for _, name := range []string{Unfinished, Overdue} {
		if r := c.Response(name); r.Difference != nil && r.Difference.Low > guard.Unfinished {
			return because(name, "it %s, and the margin is %s%% more", j.shareClause(r), percent(guard.Unfinished))
		}
	}
	for _, g := range Groups() {
		took := c.Response(g.Time)
		if d := took.Difference; d != nil && d.Low > guard.Time && j.seconds(took, d.Low) > guard.Floor.Seconds() {
			return because(OverallTime, "it was %s than %s (%s to %s%%) for %s, and the margin is %s%%",
				fasterOrSlower(d.Estimate), baseline, percent(d.Low), percent(d.High), g.Title, percent(guard.Time))
		}
		if d := c.Response(g.Loss).Difference; d != nil && d.Low > guard.Loss {
			return because(OverallLoss, "it resent %s%% of its bytes more than %s (%s to %s%%) for %s, and the margin is %s%%",
				percent(d.Estimate), baseline, percent(d.Low), percent(d.High), g.Title, percent(guard.Loss))
		}
	}
	return nil
}
