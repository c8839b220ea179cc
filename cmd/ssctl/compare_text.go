package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/text/units"
)

func (e *env) writeTrials(reports []trial.Report) error {
	if len(reports) == 0 {
		e.printf("No trial is running.")
		e.notef("A trial is a rule with a split; see 'ssctl apply --help'.")
	}
	for i, report := range reports {
		if i > 0 {
			e.printf("")
		}
		if err := e.writeTrial(report); err != nil {
			return err
		}
	}
	return nil
}

func (e *env) writeTrial(r trial.Report) error {
	e.printf("Rule %s of %s (%s), since %s\n", r.Rule, r.Policy, r.Match, r.Since.Local().Format("2006-01-02 15:04 MST"))
	if err := armsTable(r.Arms).write(e.stdout); err != nil {
		return err
	}
	for _, c := range r.Comparisons {
		e.printf("\n%s against %s: %s.", c.CC, r.Baseline, c.Summary)
		if err := differencesTable(r, c).write(e.stdout); err != nil {
			return err
		}
	}
	if len(r.Comparisons) == 0 {
		e.printf("\nThere is no comparison: that takes two measured arms, the baseline among them.")
	}
	if len(r.Notes) > 0 {
		e.printf("\n%s", strings.Join(r.Notes, "\n"))
	}
	return nil
}

// occurs is false for a measure that no flow has reached, which would only lengthen the tables.
func occurs(m trial.Measure, arms []trial.Arm) bool {
	return slices.ContainsFunc(arms, func(a trial.Arm) bool {
		mean := a.Values[m.Name].Mean
		return mean != nil && (m.Unit != trial.Share || *mean > 0)
	})
}

// armsTable has a column for each arm.
func armsTable(arms []trial.Arm) *table {
	var rows table
	row := func(label string, cell func(trial.Arm) string) {
		cells := []string{label}
		for _, arm := range arms {
			cells = append(cells, cell(arm))
		}
		rows.add(cells...)
	}
	row("", func(a trial.Arm) string { return a.CC })
	row("algorithm", func(a trial.Arm) string { return cmp.Or(a.Algorithm, "-") })
	row("weight", func(a trial.Arm) string { return strconv.Itoa(int(a.Weight)) })
	row("flows", func(a trial.Arm) string { return strconv.FormatUint(a.Flows, 10) })
	for _, m := range trial.Measures() {
		if occurs(m, arms) {
			row(m.Title, func(a trial.Arm) string { return formatValue(m.Unit, a.Values[m.Name]) })
		}
	}
	return &rows
}

func formatValue(unit trial.Unit, v trial.Value) string {
	seconds := func(s float64) string { return units.Duration(time.Duration(s * float64(time.Second))) }
	switch {
	case v.Mean == nil:
		return "-"
	case unit == trial.Seconds:
		return fmt.Sprintf("%s (p90 ≤ %s)", seconds(*v.Mean), seconds(*v.P90))
	case unit == trial.Share:
		return fmt.Sprintf("%s%% of %d", units.Number(*v.Mean*100), v.Flows)
	default:
		return units.Number(*v.Mean)
	}
}

func differencesTable(r trial.Report, c trial.Comparison) *table {
	results := slices.DeleteFunc(slices.Clone(c.Measures), func(result trial.Result) bool { return !occurs(result.Measure, r.Arms) })
	if !slices.ContainsFunc(results, func(result trial.Result) bool { return result.Difference != nil }) {
		return &table{}
	}
	rows := table{{"", "DIFFERENCE", strconv.FormatFloat(100*r.Confidence, 'g', 10, 64) + "% INTERVAL", "FINDING"}}
	for _, result := range results {
		estimate, interval := "-", "-"
		if d := result.Difference; d != nil {
			scale, suffix := differenceScale(result.Unit)
			estimate = signed(d.Estimate*scale) + suffix
			interval = fmt.Sprintf("%s to %s", signed(d.Low*scale), signed(d.High*scale))
		}
		rows.add(result.Title, estimate, interval, string(result.Finding))
	}
	return &rows
}

func differenceScale(unit trial.Unit) (scale float64, suffix string) {
	switch unit {
	case trial.Seconds:
		return 100, "%"
	case trial.Share:
		return 100, " points"
	default:
		return 1, " segments"
	}
}

func signed(value float64) string {
	text := units.Number(math.Round(value*1000) / 1000)
	if value > 0 {
		return "+" + text
	}
	return text
}
