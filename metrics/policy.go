package metrics

import "ssctl/loader"

const armPrefix = "arm_"

// policyMetrics are the families of a policy, its rules and the arms of its splits.
type policyMetrics struct {
	outcomes, since                 *metric
	weight, handed, missed, changed *metric
	arms                            countMetrics
}

func newPolicyMetrics(c *catalogue) policyMetrics {
	return policyMetrics{
		outcomes: c.add(counter, "policy_flows_total", "Connections that reached a policy.", "policy", "outcome"),
		since:    c.add(gauge, "rule_start_time_seconds", "When a rule began to count, as Unix time.", "policy", "rule"),
		weight:   c.add(gauge, "rule_weight", "A target's weight in its rule.", "policy", "rule", "cc"),
		handed:   c.add(counter, "rule_flows_total", "Connections that a rule handed to a target.", "policy", "rule", "cc"),
		missed:   c.add(counter, "rule_missed_flows_total", "Connections that were drawn for a target and did not reach it.", "policy", "rule", "cc"),
		changed:  c.add(gauge, "rule_target_changed", "Whether a split's target was tuned, replaced or unloaded during the trial.", "policy", "rule", "cc"),
		arms:     newCountMetrics(c, armPrefix, "policy", "rule", "cc", "algorithm"),
	}
}

func (m policyMetrics) send(s sink, policy loader.Policy) {
	s = s.with(policy.Name)
	s.sendEach(m.outcomes, policy.Outcomes)
	for _, rule := range policy.Rules {
		s := s.with(rule.Label)
		s.send(m.since, float64(rule.Since.Unix()))
		for _, arm := range rule.Arms {
			s := s.with(arm.Name)
			s.send(m.weight, float64(arm.Weight))
			s.send(m.handed, float64(arm.Handed))
			s.send(m.missed, float64(arm.Missed))
			if rule.Split() {
				s.sendBool(m.changed, arm.Changed)
			}
			if arm.Counts != nil {
				m.arms.send(s.with(arm.Algorithm), arm.Counts)
			}
		}
	}
}
