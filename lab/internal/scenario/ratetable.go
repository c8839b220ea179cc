package scenario

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
)

var (
	// quantity is a number and any unit, so that "1 s  10 Mbit/s" has two columns.
	quantity  = regexp.MustCompile(`\S+(\s+[\pL/]+(\s|$))?`)
	commaCell = regexp.MustCompile(`(\s*"[^"]*"|[^,]*)(,|$)`)
	// heading is a column's title, with its unit if that stands in brackets.
	heading     = regexp.MustCompile(`[^\s(\[]+(\s*[(\[][^)\]]*[)\]])?`)
	unitWord    = regexp.MustCompile(`\pL+(/\pL+)?[)\]]?$`)
	startsDigit = regexp.MustCompile(`^[+-]?\.?\d`)
	// commaDecimal leaves out "1,500", which may as well be fifteen hundred.
	commaDecimal = regexp.MustCompile(`^(0,\d+|\d+,(\d{1,2}|\d{4,}))(\D|$)`)
)

// columns cuts a line at the first kind of separator that it has. It drops comments, quotes and the empty cells at its end.
func columns(line string) (cells []string) {
	line = strings.TrimSpace(withoutComment(line))
	switch separator := strings.IndexAny(line, ";\t|"); {
	case separator >= 0 && !strings.Contains(line, ",\t"):
		cells = strings.Split(line, line[separator:separator+1])
	case strings.Contains(line, ","):
		cells = commaCell.FindAllString(line, -1)
	case startsDigit.MatchString(line):
		cells = quantity.FindAllString(line, -1)
	default:
		cells = heading.FindAllString(line, -1)
	}
	for i, cell := range cells {
		cells[i] = strings.Trim(cell, "\", \t\u00a0")
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// lastWord finds the unit at the end of a title: "time_ms", "Rate (Mbit/s)", "kbps".
func lastWord(title string) string { return strings.TrimRight(unitWord.FindString(title), ")]") }

// isRateTable reports whether a trace starts with a heading or with more than the one column of mahimahi's.
func isRateTable(text string) bool {
	for line := range strings.Lines(text) {
		cells := columns(line)
		if isFigures(cells) {
			return len(cells) > 1
		}
		if _, err := parseHeading(cells); err == nil {
			return true
		}
	}
	return false
}

// isFigures tells a row from a heading, and from a title that may have a date in it.
func isFigures(cells []string) bool {
	return slices.ContainsFunc(cells[:min(len(cells), 2)], startsDigit.MatchString)
}

// column is where a figure stands in a row, and its unit if it has none of its own.
type column struct {
	index int
	unit  string
}

// layout is what a heading says.
type layout struct {
	time, rate column
	width      int
}

var plainLayout = layout{time: column{0, "s"}, rate: column{1, "mbit"}, width: 2}

// rateTable reads a trace of two columns: a time, and the rate from then on.
type rateTable struct {
	layout
	first time.Duration // the trace starts with its first row, so clock times will do
	steps []emulator.Step
}

// setRateTable makes the path repeat the table. Its last row lasts as long as the one before.
func setRateTable(path *emulator.Path, text string) error {
	table := rateTable{layout: plainLayout}
	if err := eachLine(text, table.add); err != nil {
		return err
	}
	steps := table.steps
	if len(steps) < 2 {
		return invalid.Errorf("a trace of times and rates needs at least two rows; for a steady rate, use rate")
	}
	period := 2*steps[len(steps)-1].At - steps[len(steps)-2].At
	bits, until := 0.0, period
	for _, step := range slices.Backward(steps) {
		bits, until = bits+float64(step.Rate)*(until-step.At).Seconds(), step.At
	}
	mean := int64(bits/period.Seconds() + 0.5)
	if mean < leastRate {
		return invalid.Errorf("the trace averages %s, below the limit of %s; %s", units.Rate(mean), units.Rate(leastRate), unitsHint)
	}
	path.Rate, path.Steps, path.StepPeriod = mean, steps, period
	return nil
}

const unitsHint = `numbers are seconds and Mbit/s, unless they have units or a heading such as "time_ms,rate_kbps" gives them`

func (t *rateTable) add(line string) error {
	cells := columns(line)
	switch {
	case len(t.steps) == 0 && !isFigures(cells):
		return t.readHeading(line)
	case len(cells) == 0:
		return nil
	case len(cells) > t.width:
		return invalid.Errorf(`%.40q has more than %d columns; name the time and the rate in a heading such as "time_s,rate_mbps,note"`, strings.TrimSpace(line), t.width)
	case len(cells) <= max(t.time.index, t.rate.index) || cells[t.time.index] == "" || cells[t.rate.index] == "":
		return invalid.Errorf("%.40q lacks a time or a rate; write both, such as 1.5,20", strings.TrimSpace(line))
	case len(t.steps) == mostTraceLines:
		return invalid.Errorf("the trace is longer than the limit of %d entries; shorten it", mostTraceLines)
	}
	return t.addStep(cells[t.time.index], cells[t.rate.index])
}

func (t *rateTable) addStep(timeCell, rateCell string) error {
	at, timeErr := units.ParseDuration(withUnit(timeCell, t.time.unit))
	rate, rateErr := units.ParseRate(withUnit(rateCell, t.rate.unit))
	if err := cmp.Or(timeErr, rateErr); err != nil {
		return err
	}
	if len(t.steps) == 0 {
		t.first = at
	}
	at = (at - t.first).Round(time.Microsecond)
	switch {
	case len(t.steps) > 0 && at <= t.steps[len(t.steps)-1].At:
		return invalid.Errorf("%.40s is no later than the line before; the times of a rate trace ascend", timeCell)
	case at > longestTrace:
		return invalid.Errorf("%.40s is more than %s after the first row; %s", timeCell, units.Duration(longestTrace), unitsHint)
	case rate > mostRate:
		return invalid.Errorf("%.40s is above the limit of %s; %s", rateCell, units.Rate(mostRate), unitsHint)
	}
	t.steps = append(t.steps, emulator.Step{At: at, Rate: rate})
	return nil
}

func withUnit(cell, unit string) string {
	if commaDecimal.MatchString(cell) {
		cell = strings.Replace(cell, ",", ".", 1)
	}
	if _, err := strconv.ParseFloat(cell, 64); err == nil && startsDigit.MatchString(cell) {
		return cell + unit
	}
	return cell
}

// Titles that may end without a unit.
var (
	timeTitle = regexp.MustCompile(`(?i)^(t|time|timestamp|elapsed)$`)
	rateTitle = regexp.MustCompile(`(?i)^(rate|bitrate|bandwidth|bw|throughput|capacity|speed)$`)
)

// readHeading looks at a line above the figures. That may also be a title, or a heading written as a comment.
func (t *rateTable) readHeading(line string) error {
	comment, isComment := strings.CutPrefix(strings.TrimSpace(line), "#")
	titles := columns(comment)
	found, err := parseHeading(titles)
	switch {
	case err == nil && (!isComment || found.width == 2):
		t.layout = found
	case err != nil && !isComment && (len(titles) == 2 || found.time.unit != "" && found.rate.unit != ""):
		return err
	}
	return nil
}

// parseHeading returns what it has recognised even with an error.
func parseHeading(titles []string) (layout, error) {
	found, matches := layout{width: len(titles)}, 0
	for i, title := range titles {
		word := lastWord(title)
		_, notTime := units.ParseDuration("1" + word)
		_, notRate := units.ParseRate("1" + word)
		switch {
		case notTime == nil:
			found.time = column{i, word}
		case notRate == nil:
			found.rate = column{i, word}
		case timeTitle.MatchString(word):
			found.time = column{i, plainLayout.time.unit}
		case rateTitle.MatchString(word):
			found.rate = column{i, plainLayout.rate.unit}
		default:
			continue
		}
		matches++
	}
	if matches != 2 || found.time.unit == "" || found.rate.unit == "" {
		return found, invalid.Errorf(`the heading %.60q does not name one time and one rate in known units; write it like "time_s,rate_mbps", and start comments with #`,
			strings.Join(titles, ","))
	}
	return found, nil
}
