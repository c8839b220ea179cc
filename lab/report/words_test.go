package report

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"ssctl/lab"
)

// timed is a result with these times over the limit.
func timed(cc string, resent float64, ratios ...float64) lab.Result {
	r := lab.Result{Path: "p", CC: cc, RetransmittedSegments: lab.Stat{Median: resent}}
	for _, ratio := range ratios {
		r.Runs = append(r.Runs, lab.Run{LimitRatio: ratio})
	}
	r.LimitRatio = r.Stat(func(run *lab.Run) float64 { return run.LimitRatio })
	return r
}

func TestTheConclusionSaysOnlyWhatTheRunsSupport(t *testing.T) {
	disturbed, unfinished := timed("b", 0, 1, 1, 1), timed("b", 0, 1, 1, 1)
	disturbed.Runs[0].Disturbed, unfinished.Runs[0].Unfinished = true, true
	const half = " b took 50 % less time than a, and neither resent anything."
	for name, c := range map[string]struct {
		results []lab.Result
		want    string
	}{
		"alone":       {[]lab.Result{timed("a", 1, 2)}, "a took 2.00 times the least possible time, and resent 1 segment."},
		"a clear win": {[]lab.Result{timed("a", 0, 1.9, 2, 2.1), timed("b", 0, 1, 1, 1.8)}, "b was the fastest." + half},
		"the first wins": {[]lab.Result{timed("b", 0, 1, 1, 1), timed("c", 0, 3, 3, 3), timed("a", 0, 2, 2, 2)},
			"b was the fastest." + half},
		"a win at a price": {[]lab.Result{timed("a", 5, 2, 2, 2), timed("b", 90, 1.5, 1.5, 1.5)},
			"b was the fastest. b took 25 % less time than a, and resent 90 segments against 5. " +
				"If loss matters more than time, a resent 5 segments against 90 and took 33 % longer than b."},
		"a tie": {[]lab.Result{timed("a", 5, 2, 2, 2), timed("b", 5, 1.98, 1.98, 1.98)}, "b and a took the same time, within 3 %."},
		"a tie does not chain": {[]lab.Result{timed("a", 0, 1.05, 1.05, 1.05), timed("b", 0, 1, 1, 1), timed("c", 0, 1.025, 1.025, 1.025)},
			"b and c were the fastest, within 3 % of each other. b took 5 % less time than a, and neither resent anything."},
		"noise makes no tie": {[]lab.Result{timed("a", 0, 0.9, 2, 3), timed("b", 0, 1, 1, 1)},
			"b had the least time, but the runs vary too much to tell it from a." + half},
		"one outlier in many runs": {[]lab.Result{timed("a", 0, 2, 2, 2, 2, 2, 2), timed("b", 0, 1, 1, 1, 1, 1, 9)}, "b was the fastest." + half},
		"a single run": {[]lab.Result{timed("a", 0, 2), timed("b", 0, 1)},
			"b had the least time, but it takes 3 undisturbed runs of each to tell it from a." + half},
		"a disturbed run": {[]lab.Result{timed("a", 0, 2, 2, 2), disturbed},
			"b had the least time, but it takes 3 undisturbed runs of each to tell it from a." + half},
		"a run given up": {[]lab.Result{timed("a", 0, 2, 2, 2), unfinished}, "b had the least time, but not all of its runs finished." + half},
	} {
		if got := strings.Join(Conclusion(&lab.Comparison{Paths: []lab.PathInfo{{Name: "p"}}, Results: c.results}), " "); got != c.want {
			t.Errorf("%s:\ngot  %s\nwant %s", name, got, c.want)
		}
	}
}

// overPaths has one run on each path, where a takes twice the limit and b as given.
func overPaths(b ...float64) *lab.Comparison {
	c := &lab.Comparison{Summary: []lab.Summary{{CC: "a", LimitRatio: 2}, {CC: "b", LimitRatio: 1.5}}}
	for i, ratio := range b {
		name := fmt.Sprint("p", i)
		c.Paths = append(c.Paths, lab.PathInfo{Name: name})
		for _, r := range []lab.Result{timed("a", 0, 2), timed("b", 0, ratio)} {
			r.Path = name
			c.Results = append(c.Results, r)
		}
	}
	return c
}

func TestEnoughPathsThatAgreeMakeUpForSingleRuns(t *testing.T) {
	if got := Conclusion(overPaths(1, 1, 1, 1, 1))[0]; got != "Over these 5 paths, b was the fastest." {
		t.Errorf("five of five: %s", got)
	}
	for _, c := range []*lab.Comparison{overPaths(1, 1, 1, 1), overPaths(1, 1, 1, 1, 3)} {
		if got := Conclusion(c)[0]; !strings.Contains(got, "to tell it from a") {
			t.Errorf("four of %d: %s", len(c.Paths), got)
		}
	}
}

func TestTheConclusionSaysWhereTheFastestFellBehind(t *testing.T) {
	if got, want := Conclusion(overPaths(1, 3)), "b was not the fastest on p1 (50 % longer than a)."; !slices.Contains(got, want) {
		t.Errorf("got %q", got)
	}
}
