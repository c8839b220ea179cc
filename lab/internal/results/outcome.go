package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"ssctl/internal/text/units"
	"ssctl/lab"
)

// outcome reads a comparison. Asking for a path or congestion control that was not in it is a bug, and panics.
type outcome struct {
	*lab.Comparison
	hunt *lab.Findings // if it was one
}

func (o outcome) of(path, cc string) *lab.Result {
	return &o.Results[slices.IndexFunc(o.Results, func(r lab.Result) bool { return r.Path == path && r.CC == cc })]
}

func (o outcome) overall(cc string) lab.Summary {
	return o.Summary[slices.IndexFunc(o.Summary, func(s lab.Summary) bool { return s.CC == cc })]
}

func (o outcome) paths() (names []string) {
	for _, path := range o.Paths {
		names = append(names, path.Name)
	}
	return names
}

func (o outcome) ccs() (names []string) {
	for _, summary := range o.Summary {
		names = append(names, summary.CC)
	}
	return names
}

func (o outcome) seconds(path, cc string) float64 { return o.of(path, cc).Seconds.Median }
func (o outcome) resent(path, cc string) float64  { return o.of(path, cc).RetransmittedSegments.Median }

func (o outcome) path(name string) lab.PathInfo { return o.Paths[slices.Index(o.paths(), name)] }

func (o outcome) rounds() int {
	if len(o.Results) == 0 {
		return 0
	}
	return len(o.Results[0].Runs)
}

// round keeps the nth run of each result. Its sums are still those of all.
func (o outcome) round(n int) outcome {
	one := *o.Comparison
	one.Results = slices.Clone(one.Results)
	for i := range one.Results {
		one.Results[i].Runs = one.Results[i].Runs[n : n+1]
	}
	return outcome{Comparison: &one}
}

// join adds a comparison of one path, under a name of its own. Of the summary, only the names then hold.
func (o *outcome) join(name string, one outcome) {
	if o.Comparison == nil {
		o.Comparison = &lab.Comparison{Summary: one.Summary}
	}
	for _, result := range one.Results {
		result.Path = name
		o.Results = append(o.Results, result)
	}
	o.Paths = append(o.Paths, lab.PathInfo{Name: name})
}

// count returns how many of the results' runs pass a test, and of how many.
func count(test func(*lab.Run) bool, results ...lab.Result) (passed, runs int) {
	for _, r := range results {
		for _, run := range r.Runs {
			if runs++; test(&run) {
				passed++
			}
		}
	}
	return passed, runs
}

var sweptKey = regexp.MustCompile(`^(custom|clean) \w+=| \w+=`)

// swept returns the values in a name such as "custom rtt=25ms".
func swept(name string) string {
	return strings.TrimPrefix(sweptKey.ReplaceAllString(name, ", "), ", ")
}

// grid has a row for each path and a column for each congestion control.
func (o outcome) grid(corner string, cell func(*lab.Result) string) table {
	t := table{append([]string{corner}, o.ccs()...)}
	for _, path := range o.paths() {
		t.add(o.across(swept(path), path, cell)...)
	}
	return t
}

func (o outcome) across(title, path string, cell func(*lab.Result) string) []string {
	cells := []string{title}
	for _, cc := range o.ccs() {
		cells = append(cells, cell(o.of(path, cc)))
	}
	return cells
}

func (o outcome) totals(title string) []string {
	cells := []string{title}
	for _, s := range o.Summary {
		cells = append(cells, fmt.Sprintf("%.2f / %.0f", s.LimitRatio, s.RetransmittedSegments))
	}
	return cells
}

// score is the usual cell: the time over the limit, and the segments resent.
func score(r *lab.Result) string {
	return fmt.Sprintf("%.2f%s / %.0f", r.LimitRatio.Median, doubt(r), r.RetransmittedSegments.Median)
}

// timeCell is for cases whose limit says little.
func timeCell(r *lab.Result) string {
	return fmt.Sprintf("%s%s / %.0f", units.Duration(time.Duration(r.Seconds.Median*float64(time.Second))), doubt(r), r.RetransmittedSegments.Median)
}

func doubt(r *lab.Result) string {
	if r.Typical().Disturbed || r.Typical().Unfinished {
		return "?"
	}
	return ""
}

// less says how one figure compares with another.
func less(own, other float64) string {
	switch {
	case own == other:
		return "the same"
	case other == 0:
		return "more"
	case own > other:
		return units.Percent(own/other-1) + " more"
	}
	return units.Percent(1-own/other) + " less"
}
