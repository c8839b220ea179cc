package trial

import (
	"fmt"
	"slices"
	"time"

	"ssctl/bpf"
	"ssctl/loader"
)

// guardConfidence makes it one trial in twenty, at most, in which an arm within its margins is withdrawn.
const guardConfidence = 0.95

// Breach is an arm that has been found worse than its guard allows.
type Breach struct {
	Policy, Rule string
	Arm          loader.Arm
	Why          bpf.Withdrawal
}

// Breaches checks every split that has a guard. It passes over what has been withdrawn already.
func Breaches(policies []loader.Policy) (found []Breach) {
	for _, policy := range policies {
		for _, rule := range policy.Rules {
			if rule.Guard == nil {
				continue
			}
			report := Compare(policy, rule, Options{Confidence: guardConfidence})
			for _, c := range report.Comparisons {
				arm := rule.Arms[slices.IndexFunc(rule.Arms, func(a loader.Arm) bool { return a.Name == c.CC })]
				if why := breach(c, report.Baseline, *rule.Guard); why != nil && arm.Withdrawal == nil {
					found = append(found, Breach{policy.Name, rule.Label, arm, *why})
				}
			}
		}
	}
	return found
}

// breach looks for an interval that lies wholly beyond its margin.
func breach(c Comparison, baseline string, guard bpf.Guard) *bpf.Withdrawal {
	because := func(cause, format string, args ...any) *bpf.Withdrawal {
		return &bpf.Withdrawal{Since: time.Now().UTC().Truncate(time.Second), Cause: cause, Reason: fmt.Sprintf(format, args...)}
	}
	for _, g := range Groups() {
		if d := c.Response(g.Time).Difference; d != nil && d.Low > guard.Time {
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
