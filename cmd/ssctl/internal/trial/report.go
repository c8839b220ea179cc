package trial

import (
	"slices"
	"time"

	"ssctl/bpf"
	"ssctl/maps"
	"ssctl/maps/period"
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
	// Finished is set if none of its periods still runs.
	Finished bool  `json:"finished,omitempty"`
	Arms     []Arm `json:"arms"`
	// Affectable is the share of responses above one initial window, once there are any.
	Affectable *float64 `json:"share_above_initial_window,omitempty"`
	// Comparisons has each arm against the baseline.
	Comparisons []Comparison `json:"comparisons"`
	// Notes tell what the figures cannot show.
	Notes []string `json:"notes"`
	// Readings are what all else is made from. The first release saved none.
	Readings []period.Reading `json:"readings,omitempty"`
}

// Arm is one congestion control in a trial.
type Arm struct {
	period.Arm
	// Weight and Withdrawal are from the latest reading that has one.
	Weight     uint32          `json:"weight"`
	Withdrawal *bpf.Withdrawal `json:"withdrawn,omitempty"`
	Flows      uint64          `json:"flows"`
	Missed     uint64          `json:"missed"`
	// Values is by the names of the measures of start-up, and empty for one of the kernel's congestion controls.
	Values map[string]Value `json:"values"`
	// ResponseValues is by the names in [Groups].
	ResponseValues map[string]Value `json:"response_values,omitempty"`
	Responses      []Responses      `json:"responses,omitempty"`
	// Time is nil until a response has been timed.
	Time *Spending `json:"time,omitempty"`

	counts maps.Counts
}

// Responses sums up the responses of one size. Its percentiles are estimates, and nil while there are too few.
type Responses struct {
	period.Responses
	P95 *float64 `json:"p95_seconds,omitempty"`
	P99 *float64 `json:"p99_seconds,omitempty"`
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
	CC         string     `json:"cc"`
	Conclusion Conclusion `json:"conclusion,omitempty"`
	// LimitedBy is the one of [bpf.Causes] that takes most of the arm's time or, while that has had few
	// connections, of the baseline's.
	LimitedBy string `json:"limited_by,omitempty"`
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

// Arm returns the zero value for a congestion control that is no arm.
func (r Report) Arm(cc string) Arm {
	if i := slices.IndexFunc(r.Arms, func(a Arm) bool { return a.CC == cc }); i >= 0 {
		return r.Arms[i]
	}
	return Arm{}
}

// Trial returns all that a report is made from.
func (r Report) Trial() period.Trial {
	t := period.Trial{Policy: r.Policy, Rule: r.Rule, Match: r.Match, Baseline: r.Baseline, Readings: r.Readings}
	for _, arm := range r.Arms {
		t.Arms = append(t.Arms, arm.Arm)
	}
	return t
}

// Hosts returns those that the readings are from.
func (r Report) Hosts() []string {
	return hostsOf(r.Readings, func(period.Reading) bool { return true })
}

func hostsOf(readings []period.Reading, concerned func(period.Reading) bool) (hosts []string) {
	for _, reading := range readings {
		if concerned(reading) {
			hosts = append(hosts, reading.Host)
		}
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}

func (r Report) running() []period.Reading {
	return slices.DeleteFunc(slices.Clone(r.Readings), func(reading period.Reading) bool { return reading.Finished })
}
