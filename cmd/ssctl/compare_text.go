package main

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"ssctl/bpf"
	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/text/units"
)

const minuteFormat = "2006-01-02 15:04 MST"

// sections are the parts of a report, which empty lines keep apart.
type sections []string

func (s *sections) addf(format string, args ...any) { *s = append(*s, fmt.Sprintf(format, args...)) }

// addTable leaves out a table that has only its heading.
func (s *sections) addTable(title string, rows *table) {
	if len(*rows) > 1 {
		*s = append(*s, strings.Trim(title+"\n"+rows.String(), "\n"))
	}
}

func (s sections) with(notes []string) sections {
	if len(notes) == 0 {
		return s
	}
	return append(s, strings.Join(notes, "\n"))
}

func (s sections) write(w io.Writer) error {
	_, err := fmt.Fprintln(w, strings.Join(s, "\n\n"))
	return err
}

func (e *env) writeTrials(reports []trial.Report) error {
	if len(reports) == 0 {
		e.printf("No trial is running.")
		e.notef("'ssctl survey' shows whether one could help, and 'ssctl try glide' starts it.")
		return nil
	}
	var text sections
	if reports[0].Finished {
		text.addf("No trial is running. This one has ended.")
	}
	for _, r := range reports {
		text = append(text, describeReport(r)...)
	}
	return text.write(e.stdout)
}

func describeReport(r trial.Report) (text sections) {
	for _, c := range r.Comparisons {
		if c.Headline == "" { // The first release wrote none.
			text.addf("%s against %s: %s. The figures are in the output of -o json.", c.CC, r.Baseline, c.Summary)
		} else {
			text.addf("%s; %s.", c.Headline, c.NextStep)
		}
	}
	text = append(text, describeTrial(r))
	for _, c := range r.Comparisons {
		text.addTable(describeEvidence(r, c), responsesTable(r, c))
		text.addTable("", failuresTable(r, c))
		text.addTable("", sizesTable(r.Arm(c.CC), r.Arm(r.Baseline)))
	}
	text.addTable("", causesTable(r.Arms...))
	if len(r.Readings) > 1 && len(r.Hosts()) == 1 {
		text.addTable("", periodsTable(r))
	}
	return text.with(r.Notes)
}

func describeTrial(r trial.Report) string {
	text := fmt.Sprintf("Rule %s of %s (%s), since %s", r.Rule, r.Policy, r.Match, r.Since.Local().Format(minuteFormat))
	if len(r.Readings) > 1 {
		text += fmt.Sprintf(", in %d periods on %s", len(r.Readings), counted(len(r.Hosts()), "host", "hosts"))
	}
	var flows []string
	for _, arm := range r.Arms {
		flows = append(flows, fmt.Sprintf("%s %d", arm.CC, arm.Flows))
	}
	text += ".\nConnections: " + strings.Join(flows, ", ") + "."
	if s := r.Arm(r.Baseline).Time; s != nil && s.Above > 0 {
		text += fmt.Sprintf(" Those above one initial window take %s of %s's response time, and start-up could save them %s at most.",
			wholePercent(s.Above), r.Baseline, wholePercent(s.Bound))
	}
	return text
}

func describeEvidence(r trial.Report, c trial.Comparison) string {
	text := fmt.Sprintf("%s / %s, with intervals at %s%% confidence.", c.CC, r.Baseline, strconv.FormatFloat(100*r.Confidence, 'g', 10, 64))
	if c.Needed > 0 && c.Conclusion == trial.Undecided {
		text += fmt.Sprintf(" At these shares it takes about %s connections to find 10%%.", units.Number(float64(c.Needed)))
	}
	return text
}

// pair has a measure's values in an arm and in the baseline.
type pair [2]trial.Value

func pairOf(r trial.Report, c trial.Comparison, measure string) pair {
	return pair{r.Arm(c.CC).ResponseValues[measure], r.Arm(r.Baseline).ResponseValues[measure]}
}

func (p pair) flows() string { return fmt.Sprintf("%d / %d", p[0].Flows, p[1].Flows) }

func (p pair) means(format func(float64) string) string {
	return orDash(p[0].Mean, format) + " / " + orDash(p[1].Mean, format)
}

// responsesTable has a row for each group that has seen a connection.
func responsesTable(r trial.Report, c trial.Comparison) *table {
	rows := table{{"", "TIMED", "TIME", "CHANGE", "RESENT", "CHANGE"}}
	for _, g := range trial.Groups() {
		if times := pairOf(r, c, g.Time); times[0].Flows+times[1].Flows > 0 {
			rows.add(g.Title, times.flows(), times.means(formatSeconds), formatChange(c.Response(g.Time)), pairOf(r, c, g.Loss).means(finePercent), formatChange(c.Response(g.Loss)))
		}
	}
	return &rows
}

// failuresTable has a row for each kind of failure that has occurred.
func failuresTable(r trial.Report, c trial.Comparison) *table {
	rows := table{{"", "SHARE", "CHANGE"}}
	for _, name := range []string{trial.Unfinished, trial.Overdue} {
		if shares := pairOf(r, c, name); shares[0].Mean != nil && *shares[0].Mean > 0 || shares[1].Mean != nil && *shares[1].Mean > 0 {
			rows.add(c.Response(name).Title, shares.means(finePercent), formatChange(c.Response(name)))
		}
	}
	return &rows
}

// sizesTable has the tail of each size of response, for arms side by side.
func sizesTable(arms ...trial.Arm) *table {
	rows := table{{"", "RESPONSES", "95TH PERCENTILE", "99TH PERCENTILE"}}
	for i, size := range bpf.ResponseSizes() {
		var counts, p95, p99 []string
		known := false
		for _, arm := range arms {
			var r trial.Responses
			if i < len(arm.Responses) {
				r = arm.Responses[i]
			}
			counts, p95, p99 = append(counts, strconv.FormatUint(r.Count, 10)), append(p95, orDash(r.P95, formatSeconds)), append(p99, orDash(r.P99, formatSeconds))
			known = known || r.P95 != nil
		}
		if known {
			rows.add("responses "+size.Help, strings.Join(counts, " / "), strings.Join(p95, " / "), strings.Join(p99, " / "))
		}
	}
	return &rows
}

// causesTable has a row for each cause that takes any time, and a column for each arm.
func causesTable(arms ...trial.Arm) *table {
	rows := table{{"TIME GOES TO"}}
	for _, arm := range arms {
		rows[0] = append(rows[0], arm.CC)
	}
	for i, cause := range bpf.Causes() {
		row, largest := []string{cause.Name}, 0.0
		for _, arm := range arms {
			if arm.Time == nil {
				row = append(row, "-")
			} else {
				row, largest = append(row, wholePercent(arm.Time.Shares[i])), max(largest, arm.Time.Shares[i])
			}
		}
		if largest >= 0.005 {
			rows.add(append(row, cause.Help)...)
		}
	}
	return &rows
}

func periodsTable(r trial.Report) *table {
	rows := table{{"PERIOD FROM", "ARM", "SHARE", "CONNECTIONS", "CHANGE IN TIME"}}
	for _, reading := range r.Readings {
		var weights float64
		for _, arm := range reading.Arms {
			weights += float64(arm.Weight)
		}
		for _, c := range r.Comparisons {
			arm := reading.Arm(c.CC)
			rows.add(reading.Since.Local().Format(minuteFormat), c.CC, finePercent(float64(arm.Weight)/max(weights, 1)), strconv.FormatUint(arm.Flows, 10),
				orDash(r.Change(reading, c.CC), func(change float64) string { return signed(change, 1) + "%" }))
		}
	}
	return &rows
}

func formatChange(result trial.Result) string {
	d, decimals, unit := result.Difference, 2, " points"
	if d == nil {
		return "-"
	} else if result.Unit == trial.Seconds {
		decimals, unit = 1, "%"
	}
	text := fmt.Sprintf("%s%s (%s to %s)", signed(d.Estimate, decimals), unit, signed(d.Low, decimals), signed(d.High, decimals))
	if result.Finding != trial.NoDifference {
		text += " " + string(result.Finding)
	}
	return text
}

func orDash(value *float64, format func(float64) string) string {
	if value == nil {
		return "-"
	}
	return format(*value)
}

func formatSeconds(seconds float64) string {
	return units.Duration(time.Duration(seconds * float64(time.Second)))
}

func wholePercent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

func finePercent(share float64) string { return units.Number(math.Round(share*1e4)/100) + "%" }

// signed writes a share in percent.
func signed(share float64, decimals int) string {
	switch value := math.Round(share*math.Pow10(2+decimals)) / math.Pow10(decimals); {
	case value > 0:
		return "+" + units.Number(value)
	case value < 0:
		return units.Number(value)
	default:
		return "0" // and not -0
	}
}
