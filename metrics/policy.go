package metrics

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"ssctl/bpf"
	"ssctl/loader"
)

const armPrefix = "arm_"

// policyMetrics are the families of a policy, its rules and the arms of its splits.
type policyMetrics struct {
	outcomes, since                 *metric
	weight, handed, missed, changed *metric
	arms                            countMetrics
	position, withdrawn, diverted   *metric
	timed, unfinished               *metric
	duration, bytes, resent         *metric
}

func newPolicyMetrics(c *catalogue) policyMetrics {
	return policyMetrics{
		outcomes:   c.add(counter, "policy_flows_total", "Connections that reached a policy.", "policy", "outcome"),
		since:      c.add(gauge, "rule_start_time_seconds", "When a rule began to count, as Unix time.", "policy", "rule"),
		weight:     c.add(gauge, "rule_weight", "A target's weight in its rule.", "policy", "rule", "cc"),
		handed:     c.add(counter, "rule_flows_total", "Connections that a rule handed to a target.", "policy", "rule", "cc"),
		missed:     c.add(counter, "rule_missed_flows_total", "Connections that were drawn for a target and did not reach it.", "policy", "rule", "cc"),
		changed:    c.add(gauge, "rule_target_changed", "Whether a split's target was tuned, replaced or unloaded during the trial.", "policy", "rule", "cc"),
		position:   c.add(gauge, "rule_position", "Where a rule stands in its policy, from 1. The label of a rule without a name stays when it moves.", "policy", "rule"),
		withdrawn:  c.add(gauge, "rule_target_withdrawn", "Whether the guard has withdrawn an arm for this cause: time or loss.", "policy", "rule", "cc", "cause"),
		diverted:   c.add(counter, "rule_diverted_flows_total", "Connections that were drawn for a withdrawn arm, and went to the baseline.", "policy", "rule", "cc"),
		timed:      c.add(counter, "response_flows_total", "An arm's connections whose responses are timed.", "policy", "rule", "cc"),
		unfinished: c.add(counter, "responses_unfinished_total", "Responses whose connection ended before they were acknowledged.", "policy", "rule", "cc"),
		duration:   c.add(histogram, "response_duration_seconds", "Time from a response's first byte sent to its last acknowledged, in any arm of a trial.", "policy", "rule", "cc", "size"),
		bytes:      c.add(counter, "response_bytes_total", "Bytes in the timed responses.", "policy", "rule", "cc", "size"),
		resent:     c.add(counter, "response_retransmitted_bytes_total", "Bytes sent again during the timed responses.", "policy", "rule", "cc", "size"),
		arms:       newCountMetrics(c, armPrefix, "policy", "rule", "cc", "algorithm"),
	}
}

func (m policyMetrics) send(s sink, policy loader.Policy) {
	s = s.with(policy.Name)
	s.sendEach(m.outcomes, policy.Outcomes)
	for i, rule := range policy.Rules {
		s := s.with(rule.LastingLabel)
		s.send(m.position, float64(i+1))
		s.send(m.since, float64(rule.Since.Unix()))
		for _, arm := range rule.Arms {
			s := s.with(arm.Name)
			s.send(m.weight, float64(arm.Weight))
			s.send(m.handed, float64(arm.Handed))
			s.send(m.missed, float64(arm.Missed))
			if rule.Split() {
				s.sendBool(m.changed, arm.Changed)
				for _, cause := range []string{"time", "loss"} {
					s.with(cause).sendBool(m.withdrawn, arm.Withdrawal != nil && arm.Withdrawal.Cause == cause)
				}
			}
			if arm.Timings != nil {
				m.sendTimings(s, arm.Timings)
			}
			if arm.Counts != nil {
				m.arms.send(s.with(arm.Algorithm), arm.Counts)
			}
		}
	}
}

// responseBounds are in microseconds. The range of paths across the Internet gets every bound.
var responseBounds = slices.Concat(powers(1<<8, 1<<11, 2), everyBound(1<<12, 1<<23), powers(1<<24, 1<<26, 2))

func (m policyMetrics) sendTimings(s sink, t *bpf.Timings) {
	const microseconds = 1e6
	s.send(m.diverted, float64(t.Diverted))
	s.send(m.timed, float64(t.Connections))
	s.send(m.unfinished, float64(t.Unfinished))
	for i, size := range bpf.ResponseSizes() {
		s, responses := s.with(size.Name), &t.Responses[i]
		s.send(m.bytes, float64(responses.Bytes))
		s.send(m.resent, float64(responses.ResentBytes))
		buckets, count := map[float64]uint64{}, uint64(0)
		for j, bound := range bpf.Bounds() {
			if count += responses.Buckets[j]; slices.Contains(responseBounds, bound) {
				buckets[float64(bound)/microseconds] = count
			}
		}
		s.out <- prometheus.MustNewConstHistogram(m.duration.desc, count, float64(responses.Microseconds)/microseconds, buckets, s.labels...)
	}
}
