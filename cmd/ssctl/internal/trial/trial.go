// Package trial compares the arms of a policy's splits.
package trial

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"ssctl/loader"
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
	// Comparisons has each measured arm against the baseline, if that is measured.
	Comparisons []Comparison `json:"comparisons"`
	// Notes tell what the figures cannot show.
	Notes []string `json:"notes"`
}

// Arm is one congestion control in a trial.
type Arm struct {
	CC        string `json:"cc"`
	Algorithm string `json:"algorithm,omitempty"`
	Weight    uint32 `json:"weight"`
	Flows     uint64 `json:"flows"`
	Missed    uint64 `json:"missed"`
	// Values is by measure, and empty for an arm that only has its flows counted.
	Values map[string]Value `json:"values"`
}

// Value is one measure in one arm.
type Value struct {
	Flows uint64 `json:"flows"`
	// Mean is nil without flows. P90 is for times: the upper bound of that percentile's bucket.
	Mean *float64 `json:"mean"`
	P90  *float64 `json:"p90_at_most,omitempty"`
}

// Comparison is one arm against the baseline.
type Comparison struct {
	CC       string   `json:"cc"`
	Summary  string   `json:"summary"`
	Measures []Result `json:"measures"`
}

// Result is one measure of a comparison.
type Result struct {
	Measure
	Finding Finding `json:"finding"`
	// Difference is nil while there is not enough data.
	Difference *Difference `json:"difference"`
}

// Measure is something that arms are compared by.
type Measure struct {
	Name  string `json:"measure"`
	Title string `json:"title"`
	Unit  Unit   `json:"unit"`
}

// Measures returns them all, in the order of a report.
func Measures() []Measure {
	all := make([]Measure, len(measures))
	for i, m := range measures {
		all[i] = Measure{m.name, m.title, m.unit}
	}
	return all
}

// Difference is the arm's value against the baseline's, as [Unit] describes.
type Difference struct {
	Estimate float64 `json:"estimate"`
	Low      float64 `json:"low"`
	High     float64 `json:"high"`
}

// Options say how to compare.
type Options struct {
	// Baseline is an arm's name. Otherwise it is the measured arm of the largest weight, and of several the last.
	Baseline string
	// Confidence is the chance that all of a trial's intervals hold, at every look.
	Confidence float64
}

// Compare reports on a split.
func Compare(policy string, rule loader.PolicyRule, options Options) Report {
	baseline := chooseBaseline(rule.Arms, options.Baseline)
	r := Report{
		Policy: policy, Rule: rule.Label, Match: rule.Match.String(), Since: rule.Since.UTC(),
		Baseline: baseline.Name, Confidence: options.Confidence, Comparisons: []Comparison{}, Notes: []string{},
	}
	alpha := (1 - options.Confidence) / float64(len(measures)*(len(rule.Arms)-1))
	for _, arm := range rule.Arms {
		r.Arms = append(r.Arms, describeArm(arm))
		r.Notes = append(r.Notes, armNotes(arm)...)
		if arm.Name != baseline.Name && arm.Counts != nil && baseline.Counts != nil {
			c := compareArms(arm, baseline, alpha)
			r.Comparisons = append(r.Comparisons, c)
			r.Notes = append(r.Notes, selectionNotes(c)...)
		}
	}
	return r
}

func chooseBaseline(arms []loader.Arm, name string) loader.Arm {
	if i := slices.IndexFunc(arms, func(arm loader.Arm) bool { return arm.Name == name }); i >= 0 {
		return arms[i]
	}
	best := arms[0]
	for _, arm := range arms {
		if cmp.Or(cmp.Compare(min(len(arm.Counts), 1), min(len(best.Counts), 1)), cmp.Compare(arm.Weight, best.Weight)) >= 0 {
			best = arm
		}
	}
	return best
}

func describeArm(arm loader.Arm) Arm {
	described := Arm{arm.Name, arm.Algorithm, arm.Weight, arm.Handed, arm.Missed, map[string]Value{}}
	if arm.Counts == nil {
		return described
	}
	for _, m := range measures {
		o := m.observe(arm.Counts)
		value := Value{Flows: uint64(o.n), P90: o.p90}
		if o.n > 0 {
			value.Mean = new(m.value(o.sample))
		}
		described.Values[m.name] = value
	}
	return described
}

func compareArms(arm, baseline loader.Arm, alpha float64) Comparison {
	c := Comparison{CC: arm.Name}
	for _, m := range measures {
		result := Result{Measure: Measure{m.name, m.title, m.unit}, Finding: NotEnoughData}
		if a, b := m.observe(arm.Counts), m.observe(baseline.Counts); min(a.evidence, b.evidence) >= leastFlows {
			d := m.difference(a.sample, b.sample, alpha)
			result.Finding, result.Difference = m.judge(d), &Difference{d.estimate, d.low, d.high}
		}
		c.Measures = append(c.Measures, result)
	}
	c.Summary = summarise(c.Measures)
	return c
}

func (m measure) judge(d interval) Finding {
	lower, higher := Lower, Higher
	if m.lowerIsBetter {
		lower, higher = Better, Worse
	}
	switch {
	case d.high < 0:
		return lower
	case d.low > 0:
		return higher
	default:
		return NoDifference
	}
}

// summarise rests on the times of delivery. Without any, many short flows would pass for evidence.
func summarise(results []Result) string {
	titles := map[Finding][]string{}
	timed := false
	for i, result := range results {
		titles[result.Finding] = append(titles[result.Finding], result.Title)
		timed = timed || result.Difference != nil && result.Unit == Seconds && measures[i].lowerIsBetter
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
