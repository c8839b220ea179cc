package metrics

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"ssctl/bpf"
	"ssctl/loader"
	"ssctl/maps/period"
)

const armPrefix = "arm_"

// DefaultArmLimit is that of [NewCollector].
const DefaultArmLimit = 32

// policyMetrics are the families of a policy, its rules and the arms of its splits.
type policyMetrics struct {
	outcomes, since                 *metric
	weight, handed, missed, changed *metric
	arms                            countMetrics
	position, withdrawn, diverted   *metric
	timed, unfinished               *metric
	duration, bytes, resent         *metric
	leftOut, overdue, spent         *metric
	guarded, blind, omitted         *metric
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
		withdrawn:  c.add(gauge, "rule_target_withdrawn", "Whether the guard has withdrawn an arm for this cause: time, loss, unfinished or overdue.", "policy", "rule", "cc", "cause"),
		diverted:   c.add(counter, "rule_diverted_flows_total", "Connections that were drawn for a withdrawn arm, and went to the baseline.", "policy", "rule", "cc"),
		timed:      c.add(counter, "response_flows_total", "An arm's connections that are timed for the comparison.", "policy", "rule", "cc"),
		unfinished: c.add(counter, "responses_unfinished_total", "Responses whose connection ended before they were acknowledged.", "policy", "rule", "cc"),
		duration:   c.add(histogram, "response_duration_seconds", "Time from a response's first byte sent to its last acknowledged, in any arm of a trial.", "policy", "rule", "cc", "size"),
		bytes:      c.add(counter, "response_bytes_total", "Bytes in the timed responses.", "policy", "rule", "cc", "size"),
		resent:     c.add(counter, "response_retransmitted_bytes_total", "Bytes sent again during the timed responses.", "policy", "rule", "cc", "size"),
		overdue:    c.add(counter, "response_flows_overdue_total", "Those of an arm's timed connections that had an overdue response.", "policy", "rule", "cc"),
		leftOut:    c.add(counter, "rule_left_out_flows_total", "Connections of a trial that the comparison does without, to save their timing.", "policy", "rule", "cc"),
		spent:      c.add(counter, "response_seconds_total", "The timed responses' time, by what it went to.", "policy", "rule", "cc", "size", "cause"),
		guarded:    c.add(gauge, "rule_guarded", "Whether a trial has a guard.", "policy", "rule"),
		blind:      c.add(gauge, "rule_blind", "Whether a trial does not see what it should, for this reason.", "policy", "rule", "blindness"),
		omitted:    c.add(gauge, "rule_detail_omitted", "Whether a trial's responses and counts of start-up are missing here, since earlier trials have used up the limit on arms.", "policy", "rule"),
		arms:       newCountMetrics(c, armPrefix, "policy", "rule", "cc", "algorithm"),
	}
}

// send takes the arms that it gives in full from room.
func (m policyMetrics) send(s sink, policy loader.Policy, room *uint) {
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
		}
		if rule.Split() {
			m.sendTrial(s, rule, room)
		}
	}
}

func (m policyMetrics) sendTrial(s sink, rule loader.PolicyRule, room *uint) {
	inFull := uint(len(rule.Arms)) <= *room
	if inFull {
		*room -= uint(len(rule.Arms))
	}
	s.sendBool(m.omitted, !inFull)
	s.sendBool(m.guarded, rule.Guard != nil)
	for _, cause := range period.BlindnessCauses() {
		s.with(cause.Name).sendBool(m.blind, rule.Blind != nil && rule.Blind.Cause == cause.Name)
	}
	for _, arm := range rule.Arms {
		s := s.with(arm.Name)
		s.sendBool(m.changed, arm.Changed)
		s.send(m.leftOut, float64(arm.LeftOut))
		for _, cause := range bpf.WithdrawalCauses() {
			s.with(cause).sendBool(m.withdrawn, arm.Withdrawal != nil && arm.Withdrawal.Cause == cause)
		}
		if t := arm.Timings; t != nil {
			s.send(m.diverted, float64(t.Diverted))
			s.send(m.timed, float64(t.Connections))
			s.send(m.unfinished, float64(t.Unfinished))
			s.send(m.overdue, float64(t.Overdue))
		}
		if arm.Timings != nil && inFull {
			m.sendResponses(s, arm.Timings)
		}
		if arm.Counts != nil && inFull {
			m.arms.send(s.with(arm.Algorithm), arm.Counts)
		}
	}
}

// responseBounds are in microseconds. The range of paths across the Internet gets every bound.
var responseBounds = slices.Concat(powers(1<<8, 1<<11, 2), everyBound(1<<12, 1<<23), powers(1<<24, 1<<26, 2))

func (m policyMetrics) sendResponses(s sink, t *bpf.Timings) {
	const microseconds = 1e6
	for i, size := range bpf.ResponseSizes() {
		s, responses := s.with(size.Name), &t.Responses[i]
		s.send(m.bytes, float64(responses.Bytes))
		s.send(m.resent, float64(responses.ResentBytes))
		for j, cause := range bpf.Causes() {
			s.with(cause.Name).send(m.spent, float64(t.Spent[i][j])/microseconds)
		}
		buckets, count := map[float64]uint64{}, uint64(0)
		for j, bound := range bpf.Bounds() {
			if count += responses.Buckets[j]; slices.Contains(responseBounds, bound) {
				buckets[float64(bound)/microseconds] = count
			}
		}
		s.out <- prometheus.MustNewConstHistogram(m.duration.desc, count, float64(responses.Microseconds)/microseconds, buckets, s.labels...)
	}
}
