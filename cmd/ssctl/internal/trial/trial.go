// Package trial compares the arms of a policy's splits, on one host or merged from many.
//
// The connection is the unit of every statistic. It is what the policy draws at random, and its
// responses share a path, so they are not independent.
package trial

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"ssctl/bpf"
	"ssctl/maps"
	"ssctl/maps/period"
	"ssctl/maps/summary"
)

// UsualConfidence lets equal arms show a finding in one trial of twenty, at most.
const UsualConfidence = 0.95

// Options say how to compare.
type Options struct {
	// Baseline is an arm's name. If it is none, the rule's own baseline is taken.
	Baseline string
	// Confidence is the chance that all of a trial's intervals hold, at every look.
	Confidence float64
}

// Analyse reports on a trial that has at least one reading.
func Analyse(t period.Trial, options Options) Report {
	r := Report{
		Policy: t.Policy, Rule: t.Rule, Match: t.Match, Baseline: t.Baseline,
		Confidence: options.Confidence, Comparisons: []Comparison{}, Notes: []string{},
		Readings: slices.SortedFunc(slices.Values(t.Readings), func(a, b period.Reading) int {
			return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.ID, b.ID))
		}),
	}
	r.Since, r.Finished = r.Readings[0].Since, len(r.running()) == 0
	for _, arm := range t.Arms {
		r.Arms = append(r.Arms, DescribeArm(arm, r.Readings))
	}
	r.Baseline = cmp.Or(r.Arm(options.Baseline).CC, r.Baseline)
	r.Affectable = affectable(r.Arm(r.Baseline))
	r.Notes = append(r.Notes, r.hostNotes()...)
	for _, arm := range r.Arms {
		r.Notes = append(r.Notes, r.armNotes(arm)...)
		if arm.CC != r.Baseline {
			c, notes := r.compare(arm, (1-r.Confidence)/float64(len(r.Arms)-1))
			r.Comparisons, r.Notes = append(r.Comparisons, c), append(r.Notes, notes...)
		}
	}
	return r
}

// DescribeArm adds up an arm's readings, which are in the order of their periods.
func DescribeArm(from period.Arm, readings []period.Reading) Arm {
	arm := Arm{Arm: from, Values: map[string]Value{}, ResponseValues: map[string]Value{}}
	for _, size := range bpf.ResponseSizes() {
		arm.Responses = append(arm.Responses, Responses{Responses: period.Responses{Size: size.Name}})
	}
	counts, counted := maps.Counts{}, false
	var small, large period.Breakdown
	for _, reading := range readings {
		part := reading.Arm(arm.CC)
		arm.Weight, arm.Withdrawal = part.Weight, cmp.Or(part.Withdrawal, arm.Withdrawal)
		arm.Flows, arm.Missed, counted = arm.Flows+part.Flows, arm.Missed+part.Missed, counted || part.Counts != nil
		small, large = small.Plus(part.Small), large.Plus(part.Large)
		for slot, count := range part.Counts {
			counts[slot] += count
		}
		for i, more := range part.Responses {
			arm.Responses[i].Responses = arm.Responses[i].Plus(more)
		}
	}
	for i, size := range arm.Responses {
		arm.Responses[i] = withTail(size.Responses)
	}
	arm.Time, arm.counts = spending(small, large), counts
	for _, m := range responseMeasures {
		arm.ResponseValues[m.Name] = m.value(readings, arm.CC)
	}
	if counted {
		arm.Values = startupValues(readings, arm.CC, counts)
	}
	return arm
}

// withTail gives a percentile once as many responses lie beyond it as one.
func withTail(sums period.Responses) Responses {
	const microsecond = 1e-6
	times := summary.NewHistogram(bpf.Histogram{Scale: microsecond}, sums.Buckets, uint64(sums.Seconds/microsecond))
	percentile := func(percent uint64) *float64 {
		if times.Count*(100-percent) < 100 {
			return nil
		}
		return new(times.Quantile(float64(percent) / 100))
	}
	sums.Buckets = nil
	return Responses{sums, percentile(95), percentile(99)}
}

// affectable goes by the baseline, whose responses are those that the host has today.
func affectable(baseline Arm) *float64 {
	all := baseline.responsesFrom(0)
	if all.Count == 0 {
		return nil
	}
	return new(1 - float64(baseline.Responses[0].Count)/float64(all.Count))
}

// responsesFrom adds up the responses of this size and the larger ones.
func (a Arm) responsesFrom(size int) (all period.Responses) {
	for _, r := range a.Responses[size:] {
		all = all.Plus(r.Responses)
	}
	return all
}

func (r Report) compare(arm Arm, alpha float64) (c Comparison, notes []string) {
	c = Comparison{CC: arm.CC}
	for _, m := range startupMeasures {
		c.Measures = append(c.Measures, m.result(m.gather(r.Readings, arm.CC, r.Baseline), alpha))
	}
	var unlike bool
	for _, m := range responseMeasures {
		e := m.gather(r.Readings, arm.CC, r.Baseline)
		if c.Responses = append(c.Responses, m.result(e, alpha)); !m.suffices(e) {
			continue
		}
		if m.Name == OverallTime {
			c.Needed = r.needed(e, m.alpha(alpha))
		}
		chance := differenceOfMeans(e.strata, m.alpha(alpha))
		unlike = unlike || m.Unit == Seconds && m.doubt(e) > max(chance.high-chance.estimate, noticeableSteps)
	}
	c.Summary = summarise(slices.Concat(c.Measures, c.Responses))
	j := r.judge(arm, c)
	c.Conclusion, c.LimitedBy = j.conclusion(), j.spending().largest().Name
	c.Headline, c.NextStep = j.advise(c.Conclusion)
	return c, j.notes(c.Conclusion, unlike)
}

// Change returns an arm's relative change in time within one period, once that can be told.
func (r Report) Change(reading period.Reading, cc string) *float64 {
	m := responseMeasures[0]
	if d := m.result(m.gather([]period.Reading{reading}, cc, r.Baseline), 1-r.Confidence).Difference; d != nil {
		return &d.Estimate
	}
	return nil
}

// noticeableSteps is about 5 %, as a logarithm.
const noticeableSteps = 0.07 * bpf.LogScale

func (r Report) needed(e evidence, alpha float64) uint64 {
	var flows float64
	for _, arm := range r.Arms {
		flows += float64(arm.Flows)
	}
	forWeight := weightToFind(-math.Log2(0.9)*bpf.LogScale-1, e.deviation(), alpha) / e.weight()
	return uint64(math.Ceil(flows * max(forWeight, leastFlows/min(e.arm.n, e.baseline.n))))
}

// summarise rests on times. Without any, many short flows would pass for evidence.
func summarise(results []Result) string {
	titles := map[Finding][]string{}
	timed := false
	for i, result := range results {
		titles[result.Finding] = append(titles[result.Finding], result.Title)
		timed = timed || result.Difference != nil && result.Unit == Seconds && allMeasures[i].lowerIsBetter
	}
	var parts []string
	for _, finding := range []Finding{Better, Worse} {
		if len(titles[finding]) > 0 {
			parts = append(parts, fmt.Sprintf("%s in %s", finding, strings.Join(titles[finding], ", ")))
		}
	}
	switch {
	case len(parts) > 0:
		return strings.Join(parts, "; ")
	case timed:
		return string(NoDifference) + " in delivery or retransmissions"
	default:
		return string(NotEnoughData)
	}
}
