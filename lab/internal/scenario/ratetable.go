package scenario

import (
	"cmp"
	"errors"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
)

// isRateTable reports whether a trace starts with a heading or with more than the one column of mahimahi's.
func isRateTable(text string) (is bool) {
	var t table
	known := errors.New("the kind of trace is known")
	// Either reader finds a fault again.
	_ = t.each(text, func(row string) error {
		cells := t.cells(row)
		if isFigures(cells) {
			is = len(cells) > 1
			return known
		}
		search, err := t.title(row, cells)
		if !search {
			return err
		}
		if _, err := parseHeading(cells); err == nil {
			is = true
			return known
		}
		return nil
	})
	return is
}

// layout is what a heading says.
type layout struct {
	time, rate column
	columns    int
}

var plainLayout = layout{time: column{0, "s"}, rate: column{1, "mbit"}, columns: 2}

// rateTable reads a trace of two columns: a time, and the rate from then on.
type rateTable struct {
	table
	layout
	first time.Duration // the trace starts with its first row, so clock times will do
	steps []emulator.Step

	timeScale, rateScale float64 // of a bare number, in ns and bit/s
}

// setRateTable makes the path repeat the table. Its last row lasts as long as the one before.
func setRateTable(path *emulator.Path, text string) error {
	t := rateTable{layout: plainLayout, steps: make([]emulator.Step, 0, likelyEntries(text))}
	if err := t.each(text, t.add); err != nil {
		return err
	}
	steps := t.steps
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
	if len(t.steps) > 0 && t.addBare(line) {
		return nil
	}
	cells := t.cells(line)
	if len(t.steps) == 0 && isFigures(cells) && t.width == 0 {
		t.settle(line)
	}
	switch {
	case len(t.steps) == 0 && !isFigures(cells) && (t.width == 0 || !startsDigit(t.time.of(cells))):
		if search, err := t.title(line, cells); !search {
			return err
		}
		return t.readHeading(line)
	case len(cells) == 0:
		return nil
	case len(cells) > t.columns:
		return invalid.Errorf(`%.40q has more than %d columns; name the time and the rate in a heading such as "time_s,rate_mbps,note"`, strings.TrimSpace(line), t.columns)
	case len(cells) <= max(t.time.index, t.rate.index) || cells[t.time.index] == "" || cells[t.rate.index] == "":
		return invalid.Errorf("%.40q lacks a time or a rate; write both, such as 1.5,20", strings.TrimSpace(line))
	}
	return t.addCells(cells[t.time.index], cells[t.rate.index])
}

// addBare takes a faultless row of two bare numbers, of which a trace may have millions, without allocating.
func (t *rateTable) addBare(line string) bool {
	left, right, _ := strings.Cut(line, string(cmp.Or(t.separator, ' ')))
	if t.time.index > 0 {
		left, right = right, left
	}
	seconds, isTime := t.bare(left)
	bits, isRate := t.bare(right)
	if !isTime || !isRate || t.columns != 2 {
		return false
	}
	at, rate := math.Round(seconds*t.timeScale), math.Round(bits*t.rateScale)
	return at < math.MaxInt64 && rate < math.MaxInt64 && t.addStep(time.Duration(at), int64(rate), left, right) == nil
}

func (t *rateTable) addCells(timeCell, rateCell string) error {
	at, timeErr := units.ParseDuration(t.figure(timeCell, t.time.unit))
	rate, rateErr := units.ParseRate(t.figure(rateCell, t.rate.unit))
	if err := cmp.Or(timeErr, rateErr); err != nil {
		return err
	}
	if len(t.steps) == 0 {
		oneTime, _ := units.ParseDuration("1" + t.time.unit)
		oneRate, _ := units.ParseRate("1" + t.rate.unit)
		t.first, t.timeScale, t.rateScale = at, float64(oneTime), float64(oneRate)
	}
	return t.addStep(at, rate, timeCell, rateCell)
}

func (t *rateTable) addStep(at time.Duration, rate int64, timeCell, rateCell string) error {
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

// Titles that may end without a unit.
var (
	timeTitle = regexp.MustCompile(`(?i)^(t|time|timestamp|elapsed)$`)
	rateTitle = regexp.MustCompile(`(?i)^(rate|bitrate|bandwidth|bw|throughput|capacity|speed)$`)
)

// readHeading looks at a line above the figures. That may also be a title, or a heading written as a comment.
func (t *rateTable) readHeading(line string) error {
	comment, isComment := strings.CutPrefix(strings.TrimSpace(line), "#")
	titles := t.cells(comment)
	found, err := parseHeading(titles)
	switch {
	case err == nil && (!isComment || found.columns == 2):
		t.layout, t.width = found, found.columns
		t.settle(comment)
	case err != nil && !isComment && (len(titles) == 2 || found.time.unit != "" && found.rate.unit != ""):
		return err
	}
	return nil
}

// parseHeading returns what it has recognised even with an error.
func parseHeading(titles []string) (layout, error) {
	found, matches := layout{columns: len(titles)}, 0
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
