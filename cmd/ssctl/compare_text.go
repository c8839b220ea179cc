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
		e.notef("Start one with 'ssctl try glide'.")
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
	var sections []string
	section := func(heading string, t *table) {
		sections = append(sections, strings.Trim(heading+"\n"+t.String(), "\n"))
	}
	for _, c := range r.Comparisons {
		if c.Headline != "" {
			sections = append(sections, fmt.Sprintf("%s; %s.", c.Headline, c.NextStep))
		}
	}
	sections = append(sections, describeTrial(r))
	for _, c := range r.Comparisons {
		if rows := responsesTable(r, c); len(*rows) > 1 {
			section(describeEvidence(r, c), rows)
		}
	}
	// Only ssctl's own algorithms count what start-up did, so it takes two of them.
	counted := func(cc string) bool { return len(r.Arm(cc).Values) > 0 }
	startups := slices.DeleteFunc(slices.Clone(r.Comparisons), func(c trial.Comparison) bool { return !counted(c.CC) || !counted(r.Baseline) })
	if len(startups) > 0 || len(r.Readings) == 0 || e.verbose {
		section("", armsTable(r.Arms))
	}
	for _, c := range startups {
		section(fmt.Sprintf("%s against %s: %s.", c.CC, r.Baseline, c.Summary), differencesTable(r, c))
	}
	if len(r.Notes) > 0 {
		sections = append(sections, strings.Join(r.Notes, "\n"))
	}
	_, err := fmt.Fprintln(e.stdout, strings.Join(sections, "\n\n"))
	return err
}

func describeTrial(r trial.Report) string {
	text := fmt.Sprintf("Rule %s of %s (%s), since %s", r.Rule, r.Policy, r.Match, r.Since.Local().Format("2006-01-02 15:04 MST"))
	if len(r.Readings) > 1 {
		hosts := map[string]bool{}
		for _, reading := range r.Readings {
			hosts[reading.Host] = true
		}
		text += fmt.Sprintf(", merged from %d readings on %s", len(r.Readings), counted(len(hosts), "host", "hosts"))
	}
	var flows []string
	for _, arm := range r.Arms {
		flows = append(flows, fmt.Sprintf("%s %d", arm.CC, arm.Flows))
	}
	text += ".\nConnections: " + strings.Join(flows, ", ") + "."
	if r.Affectable != nil {
		text += fmt.Sprintf(" Start-up can affect the %s%% of responses that are above one initial window.", units.Number(100**r.Affectable))
	}
	return text
}

func describeEvidence(r trial.Report, c trial.Comparison) string {
	text := fmt.Sprintf("%s / %s, with intervals at %s%% confidence.", c.CC, r.Baseline, formatConfidence(r))
	if c.Needed > 0 {
		text += fmt.Sprintf(" At these shares it takes about %s connections to find 10%%.", units.Number(float64(c.Needed)))
	}
	return text
}

func formatConfidence(r trial.Report) string {
	return strconv.FormatFloat(100*r.Confidence, 'g', 10, 64)
}

// responsesTable has a row for each group that has seen a connection.
func responsesTable(r trial.Report, c trial.Comparison) *table {
	rows := table{{"", "CONNECTIONS", "TIME", "CHANGE", "RESENT", "CHANGE"}}
	arm, baseline := r.Arm(c.CC).ResponseValues, r.Arm(r.Baseline).ResponseValues
	both := func(unit trial.Unit, name string) string {
		return formatValue(unit, arm[name]) + " / " + formatValue(unit, baseline[name])
	}
	for _, g := range trial.Groups() {
		if arm[g.Time].Flows+baseline[g.Time].Flows > 0 {
			rows.add(g.Title, fmt.Sprintf("%d / %d", arm[g.Time].Flows, baseline[g.Time].Flows),
				both(trial.Seconds, g.Time), formatChange(c.Response(g.Time)), both(trial.ShareOfBytes, g.Loss), formatChange(c.Response(g.Loss)))
		}
	}
	return &rows
}

func formatChange(result trial.Result) string {
	d := result.Difference
	if d == nil {
		return "-"
	}
	scale, suffix := differenceScale(result.Unit)
	round := func(value float64) string {
		if result.Unit == trial.Seconds {
			return signed(math.Round(value*scale*10) / 10)
		}
		return signed(math.Round(value*scale*100) / 100)
	}
	text := fmt.Sprintf("%s%s (%s to %s)", round(d.Estimate), suffix, round(d.Low), round(d.High))
	if result.Finding != trial.NoDifference {
		text += " " + string(result.Finding)
	}
	return text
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
	rows := sideBySide[trial.Arm]{items: arms}
	rows.row("", func(a trial.Arm) string { return a.CC })
	rows.row("algorithm", func(a trial.Arm) string { return cmp.Or(a.Algorithm, "-") })
	rows.row("weight", func(a trial.Arm) string { return strconv.Itoa(int(a.Weight)) })
	rows.row("flows", func(a trial.Arm) string { return strconv.FormatUint(a.Flows, 10) })
	for _, m := range trial.Measures() {
		if occurs(m, arms) {
			rows.row(m.Title, func(a trial.Arm) string { return formatValue(m.Unit, a.Values[m.Name]) })
		}
	}
	return &rows.table
}

func formatValue(unit trial.Unit, v trial.Value) string {
	seconds := func(s float64) string { return units.Duration(time.Duration(s * float64(time.Second))) }
	switch {
	case v.Mean == nil:
		return "-"
	case unit == trial.Seconds && v.P90 == nil:
		return seconds(*v.Mean)
	case unit == trial.ShareOfBytes:
		return units.Number(math.Round(*v.Mean*1e4)/100) + "%"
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
	rows := table{{"", "DIFFERENCE", formatConfidence(r) + "% INTERVAL", "FINDING"}}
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
	case trial.Share, trial.ShareOfBytes:
		return 100, " points"
	default:
		return 1, " segments"
	}
}

func signed(value float64) string {
	value = math.Round(value*1000) / 1000
	if value == 0 {
		return "0" // and not -0
	}
	text := units.Number(value)
	if value > 0 {
		return "+" + text
	}
	return text
}
