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
	commaCell = regexp.MustCompile(`\s*"[^"]*"|[^,]+`)
	// heading is a column's title, with its unit if that stands in brackets.
	heading = regexp.MustCompile(`[^\s(\[]+(\s*[(\[][^)\]]*[)\]])?`)
	// unitWord finds the unit at the end of a title: "time_ms", "Rate (Mbit/s)", "kbps".
	unitWord    = regexp.MustCompile(`(\pL+(?:/\pL+)?)[)\]]?$`)
	startsDigit = regexp.MustCompile(`^[+-]?\.?\d`)
	// commaDecimal leaves out "1,500", which may as well be fifteen hundred.
	commaDecimal = regexp.MustCompile(`^(0,\d+|\d+,(\d{1,2}|\d{4,}))(\D|$)`)
)

// columns cuts a line at the first kind of separator that it has. It drops comments, quotes and empty cells.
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
	kept := cells[:0]
	for _, cell := range cells {
		if cell = strings.TrimSpace(strings.Trim(strings.TrimSpace(cell), `"`)); cell != "" {
			kept = append(kept, cell)
		}
	}
	return kept
}

// isRateTable reports whether the first line of figures has more than the one column of a mahimahi trace.
func isRateTable(text string) bool {
	for line := range strings.Lines(text) {
		if cells := columns(line); len(cells) > 0 && startsDigit.MatchString(cells[0]) {
			return len(cells) > 1
		}
	}
	return false
}

// rateTable reads a trace of two columns: a time, and the rate from then on.
type rateTable struct {
	timeUnit, rateUnit string // of numbers that have none
	rateFirst          bool
	first              time.Duration // the trace starts with its first row, so clock times will do
	steps              []emulator.Step
}

// setRateTable makes the path repeat the table. Its last row lasts as long as the one before.
func setRateTable(path *emulator.Path, text string) error {
	table := rateTable{timeUnit: "s", rateUnit: "mbit"}
	number := 0
	for line := range strings.Lines(text) {
		number++
		if err := table.add(columns(line)); err != nil {
			return invalid.Errorf("line %d: %w", number, err)
		}
	}
	steps := table.steps
	if len(steps) < 2 {
		return invalid.Errorf("a trace of times and rates needs at least two rows; for a steady rate, use rate")
	}
	period := 2*steps[len(steps)-1].At - steps[len(steps)-2].At
	bits, until := 0.0, period
	for i := len(steps) - 1; i >= 0; i-- {
		bits, until = bits+float64(steps[i].Rate)*(until-steps[i].At).Seconds(), steps[i].At
	}
	mean := int64(bits/period.Seconds() + 0.5)
	if mean < leastRate {
		return invalid.Errorf("the trace averages %s, below the limit of %s; %s", units.Rate(mean), units.Rate(leastRate), unitsHint)
	}
	path.Rate, path.Steps, path.StepPeriod = mean, steps, period
	return nil
}

const unitsHint = `numbers are seconds and Mbit/s, unless they have units or a heading such as "time_ms,rate_kbps" gives them`

func (t *rateTable) add(cells []string) error {
	switch {
	case len(cells) == 0:
		return nil
	case len(t.steps) == 0 && !slices.ContainsFunc(cells[:min(len(cells), 2)], startsDigit.MatchString):
		return t.readHeading(cells)
	case len(cells) != 2:
		return invalid.Errorf("%.40q is not two columns; write a time and a rate, such as 1.5,20", strings.Join(cells, " "))
	case len(t.steps) == mostTraceLines:
		return invalid.Errorf("the trace is longer than the limit of %d entries; shorten it", mostTraceLines)
	case t.rateFirst:
		cells[0], cells[1] = cells[1], cells[0]
	}
	at, timeErr := units.ParseDuration(withUnit(cells[0], t.timeUnit))
	rate, rateErr := units.ParseRate(withUnit(cells[1], t.rateUnit))
	if err := cmp.Or(timeErr, rateErr); err != nil {
		return err
	}
	if len(t.steps) == 0 {
		t.first = at
	}
	at = (at - t.first).Round(time.Microsecond)
	switch {
	case len(t.steps) > 0 && at <= t.steps[len(t.steps)-1].At:
		return invalid.Errorf("%.40s is no later than the line before; the times of a rate trace ascend", cells[0])
	case at > longestTrace:
		return invalid.Errorf("%.40s is more than %s after the first row; %s", cells[0], units.Duration(longestTrace), unitsHint)
	case rate > mostRate:
		return invalid.Errorf("%.40s is above the limit of %s; %s", cells[1], units.Rate(mostRate), unitsHint)
	}
	t.steps = append(t.steps, emulator.Step{At: at, Rate: rate})
	return nil
}

func withUnit(cell, unit string) string {
	if commaDecimal.MatchString(cell) {
		cell = strings.Replace(cell, ",", ".", 1)
	}
	if _, err := strconv.ParseFloat(cell, 64); err == nil {
		return cell + unit
	}
	return cell
}

// Titles that may end without a unit.
var (
	timeTitle = regexp.MustCompile(`(?i)^(t|time|timestamp|elapsed|at)$`)
	rateTitle = regexp.MustCompile(`(?i)^(rate|bitrate|bandwidth|bw|throughput|capacity|speed)$`)
)

// readHeading takes the order and the units of the columns from a line above the figures. Any other line there is a title.
func (t *rateTable) readHeading(titles []string) error {
	if len(titles) != 2 {
		return nil
	}
	var timeAt, rateAt []int
	for i, title := range titles {
		word := ""
		if match := unitWord.FindStringSubmatch(title); match != nil {
			word = match[1]
		}
		_, notTime := units.ParseDuration("1" + word)
		_, notRate := units.ParseRate("1" + word)
		switch {
		case notTime == nil:
			t.timeUnit, timeAt = word, append(timeAt, i)
		case notRate == nil:
			t.rateUnit, rateAt = word, append(rateAt, i)
		case timeTitle.MatchString(word):
			timeAt = append(timeAt, i)
		case rateTitle.MatchString(word):
			rateAt = append(rateAt, i)
		}
	}
	if len(timeAt) != 1 || len(rateAt) != 1 {
		return invalid.Errorf(`the heading %.60q does not name a time and a rate in known units; write it like "time_s,rate_mbps", and start comments with #`,
			strings.Join(titles, ","))
	}
	t.rateFirst = rateAt[0] == 0
	return nil
}
