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
	"time"

	"ssctl/bpf"
	"ssctl/loader"
	"ssctl/maps"
)

// Finding is what a comparison shows.
type Finding string

// The findings. Lower and Higher are for measures of which neither end is the good one.
const (
	Better        Finding = "better"
	Worse         Finding = "worse"
	Lower         Finding = "lower"
	Higher        Finding = "higher"
	NoDifference  Finding = "no difference found"
	NotEnoughData Finding = "not enough data yet"
)

// Report is one trial.
type Report struct {
	Policy     string    `json:"policy"`
	Rule       string    `json:"rule"`
	Match      string    `json:"match"`
	Since      time.Time `json:"since"`
	Baseline   string    `json:"baseline"`
	Confidence float64   `json:"confidence"`
	Arms       []Arm     `json:"arms"`
	// Affectable is the share of responses above one initial window, once there are any.
	Affectable *float64 `json:"share_above_initial_window,omitempty"`
	// Comparisons has each arm against the baseline.
	Comparisons []Comparison `json:"comparisons"`
	// Notes tell what the figures cannot show.
	Notes []string `json:"notes"`
	// Readings are what all else is made from. The first release saved none.
	Readings []Reading `json:"readings,omitempty"`
}

// Arm is one congestion control in a trial.
type Arm struct {
	CC         string   `json:"cc"`
	Algorithm  string   `json:"algorithm,omitempty"`
	Parameters []string `json:"parameters,omitempty"`
	// Weight and Withdrawal are from the latest reading that has one.
	Weight     uint32          `json:"weight"`
	Withdrawal *bpf.Withdrawal `json:"withdrawn,omitempty"`
	Flows      uint64          `json:"flows"`
	Missed     uint64          `json:"missed"`
	// Values is by the names of [Measures], and empty for one of the kernel's congestion controls.
	Values map[string]Value `json:"values"`
	// ResponseValues is by the names in [Groups].
	ResponseValues map[string]Value `json:"response_values,omitempty"`
	Responses      []Responses      `json:"responses,omitempty"`
}

// Value is one measure in one arm.
type Value struct {
	Flows uint64 `json:"flows"`
	// Mean is nil without flows. P90 is for the times of start-up: the upper bound of that percentile's bucket.
	Mean *float64 `json:"mean"`
	P90  *float64 `json:"p90_at_most,omitempty"`
}

// Comparison is one arm against the baseline.
type Comparison struct {
	CC string `json:"cc"`
	// Headline is the result in plain words, and NextStep what to do about it.
	Headline string `json:"headline,omitempty"`
	NextStep string `json:"next_step,omitempty"`
	// Summary lists the measures with a finding.
	Summary string `json:"summary"`
	// Measures are those of start-up, and Responses those that every congestion control has.
	Measures  []Result `json:"measures"`
	Responses []Result `json:"responses,omitempty"`
	// Needed is how many connections the trial takes to find 10 % of time four times in five, at
	// its present shares and noise. It is 0 while that cannot be told.
	Needed uint64 `json:"connections_to_find_10_percent,omitempty"`
}

// Response returns the result of one of the measures in [Groups].
func (c Comparison) Response(name string) Result {
	if i := slices.IndexFunc(c.Responses, func(r Result) bool { return r.Name == name }); i >= 0 {
		return c.Responses[i]
	}
	return Result{Finding: NotEnoughData}
}

// Result is one measure of a comparison.
type Result struct {
	Measure
	Finding Finding `json:"finding"`
	// Difference is nil while there is not enough data.
	Difference *Difference `json:"difference"`
}

// Difference is the arm's value against the baseline's, as [Unit] describes.
type Difference struct {
	Estimate float64 `json:"estimate"`
	Low      float64 `json:"low"`
	High     float64 `json:"high"`
}

// Options say how to compare.
type Options struct {
	// Baseline is an arm's name. If it is none, the rule's own baseline is taken.
	Baseline string
	// Confidence is the chance that all of a trial's intervals hold, at every look.
	Confidence float64
}

// Compare reports on a split.
func Compare(policy loader.Policy, rule loader.PolicyRule, options Options) Report {
	r := Report{
		Policy: policy.Name, Rule: rule.Label, Match: rule.Match.String(), Baseline: rule.Arms[rule.BaselineArm].Name,
		Readings: []Reading{read(rule, policy.Timed)},
	}
	for _, arm := range rule.Arms {
		r.Arms = append(r.Arms, Arm{CC: arm.Name, Algorithm: arm.Algorithm, Parameters: arm.Parameters})
	}
	return analyse(r, options)
}

// Arm returns the zero value for a congestion control that is no arm.
func (r Report) Arm(cc string) Arm {
	if i := slices.IndexFunc(r.Arms, func(a Arm) bool { return a.CC == cc }); i >= 0 {
		return r.Arms[i]
	}
	return Arm{}
}

// source leaves out all that [analyse] makes anew.
func (r Report) source() Report {
	source := Report{Policy: r.Policy, Rule: r.Rule, Match: r.Match, Baseline: r.Baseline, Readings: r.Readings}
	for _, arm := range r.Arms {
		source.Arms = append(source.Arms, Arm{CC: arm.CC, Algorithm: arm.Algorithm, Parameters: arm.Parameters})
	}
	return source
}

// analyse makes a report anew from what names the trial and its arms, and from its readings.
func analyse(from Report, options Options) Report {
	r := Report{
		Policy: from.Policy, Rule: from.Rule, Match: from.Match, Baseline: cmp.Or(from.Arm(options.Baseline).CC, from.Baseline),
		Confidence: options.Confidence, Comparisons: []Comparison{}, Notes: []string{},
		Readings: slices.SortedFunc(slices.Values(from.Readings), func(a, b Reading) int {
			return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.ID, b.ID))
		}),
	}
	r.Since = r.Readings[0].Since
	for _, arm := range from.Arms {
		r.Arms = append(r.Arms, describeArm(arm, r.Readings))
	}
	r.Affectable = affectable(r.Arm(r.Baseline))
	for _, arm := range r.Arms {
		r.Notes = append(r.Notes, armNotes(r, arm)...)
		if arm.CC != r.Baseline {
			c, notes := r.compare(arm, (1-r.Confidence)/float64(len(r.Arms)-1))
			r.Comparisons, r.Notes = append(r.Comparisons, c), append(r.Notes, notes...)
		}
	}
	return r
}

func describeArm(from Arm, readings []Reading) Arm {
	arm := Arm{CC: from.CC, Algorithm: from.Algorithm, Parameters: from.Parameters, Values: map[string]Value{}, ResponseValues: map[string]Value{}}
	for _, size := range bpf.ResponseSizes() {
		arm.Responses = append(arm.Responses, Responses{Size: size.Name})
	}
	counts, counted := maps.Counts{}, false
	for _, reading := range readings {
		part := reading.arm(arm.CC)
		arm.Weight, arm.Withdrawal = part.Weight, cmp.Or(part.Withdrawal, arm.Withdrawal)
		arm.Flows, arm.Missed, counted = arm.Flows+part.Flows, arm.Missed+part.Missed, counted || part.Counts != nil
		for slot, count := range part.Counts {
			counts[slot] += count
		}
		for i, more := range part.Responses {
			sum := arm.Responses[i]
			arm.Responses[i] = Responses{sum.Size, sum.Count + more.Count, sum.Seconds + more.Seconds, sum.Bytes + more.Bytes, sum.ResentBytes + more.ResentBytes}
		}
	}
	for _, m := range responseMeasures {
		arm.ResponseValues[m.Name] = m.value(readings, arm.CC)
	}
	if !counted {
		return arm
	}
	for _, m := range startupMeasures {
		value := m.value(readings, arm.CC)
		if m.Unit == Seconds && value.Mean != nil {
			value.P90 = new(p90(counts, m.Name))
		}
		arm.Values[m.Name] = value
	}
	return arm
}

// affectable goes by the baseline, whose responses are those that the host has today.
func affectable(baseline Arm) *float64 {
	var all float64
	for _, size := range baseline.Responses {
		all += float64(size.Count)
	}
	if all == 0 {
		return nil
	}
	return new(1 - float64(baseline.Responses[0].Count)/all)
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
	c.Headline, c.NextStep = r.advise(arm, c)
	return c, selectionNotes(c, r.Baseline, unlike)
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
