package scenario

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/textfile"
	"ssctl/internal/text/units"
)

const (
	mostTraceBytes = 64e6
	mostTraceLines = 5_000_000
	longestTrace   = time.Hour
	longestDelay   = 5 * time.Second
	// slotBits is what one line of a mahimahi trace lets through.
	slotBits = 1500 * 8
)

// fromTrace makes a setting that names a file out of one that takes the file's text.
func fromTrace(set func(s *Scenario, text string) error) func(*Scenario, string) error {
	return func(s *Scenario, name string) error {
		text, err := textfile.Read(name, mostTraceBytes)
		if err != nil {
			return err
		}
		if err := set(s, text); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		return nil
	}
}

func setRateTrace(s *Scenario, text string) (err error) {
	if isRateTable(text) {
		return setRateTable(&s.Path, text)
	}
	if s.Path.RateTrace, err = parseRateTrace(text); err == nil {
		s.Path.Rate = meanRate(s.Path.RateTrace)
	}
	return err
}

// setDelayTrace lays the trace's variation over the path's RTT, which is the trace's own if none was given.
func setDelayTrace(s *Scenario, text string) error {
	trace, err := parseMilliseconds(text, longestDelay, false)
	if err != nil {
		return err
	}
	least := slices.Min(trace)
	for i := range trace {
		trace[i] -= least
	}
	s.Path.DelayTrace, s.Path.RTT = trace, cmp.Or(s.Path.RTT, 2*least)
	return nil
}

func meanRate(trace []time.Duration) int64 {
	return int64(float64(len(trace)) * slotBits / trace[len(trace)-1].Seconds())
}

func parseRateTrace(text string) ([]time.Duration, error) {
	trace, err := parseMilliseconds(text, longestTrace, true)
	if err != nil {
		return nil, err
	}
	if trace[len(trace)-1] < time.Millisecond {
		return nil, invalid.Errorf("the trace lasts less than 1 ms; its last line sets the time after which it repeats")
	}
	if rate := meanRate(trace); rate < leastRate || rate > mostRate {
		return nil, invalid.Errorf("the trace averages %s, outside the limits of %s to %s; each line is a time in ms at which 1500 bytes may leave",
			units.Rate(rate), units.Rate(leastRate), units.Rate(mostRate))
	}
	return trace, nil
}

var (
	decimal = regexp.MustCompile(`^\d+(\.\d*)?([eE][+-]?\d+)?$`)
	// spreadsheetError, such as #DIV/0!, would pass for a comment and shift all later slots.
	spreadsheetError = regexp.MustCompile(`(^|[,;\t])\s*#([A-Z/0]+[!?]|N/A)\s*([,;\t]|$)`)
)

func withoutComment(line string) string {
	if before, _, found := strings.Cut(line, "#"); found && !spreadsheetError.MatchString(line) {
		return before
	}
	return line
}

// cell strips a line of its comment, and of what a spreadsheet puts around a value.
func cell(line string) string {
	line = strings.TrimRight(strings.TrimSpace(withoutComment(line)), ",;")
	if len(line) > 2 && line[0] == '"' && line[len(line)-1] == '"' {
		return line[1 : len(line)-1]
	}
	return line
}

// eachLine stops at the first line that read refuses, and adds its number to the error.
func eachLine(text string, read func(line string) error) error {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if err := read(line); err != nil {
			return invalid.Errorf("line %d: %w", number, err)
		}
	}
	return nil
}

// parseMilliseconds reads one number a line, and at least one. Blank lines and # comments are skipped.
func parseMilliseconds(text string, most time.Duration, ascending bool) ([]time.Duration, error) {
	var times []time.Duration
	err := eachLine(text, func(line string) error {
		if line = cell(line); line == "" {
			return nil
		}
		ms, err := strconv.ParseFloat(line, 64)
		value := time.Duration(ms * float64(time.Millisecond))
		switch {
		case err != nil || !decimal.MatchString(line):
			return fmt.Errorf("%.40q is not a number of milliseconds; write one a line, such as 12 or 12.5, and start comments with #", line)
		case ms > float64(most.Milliseconds()):
			return fmt.Errorf("%.40s ms is above the limit of %s", line, units.Duration(most))
		case ascending && len(times) > 0 && value < times[len(times)-1]:
			return fmt.Errorf("%.40s is earlier than the line before; the times of a rate trace ascend", line)
		case len(times) == mostTraceLines:
			return fmt.Errorf("the trace is longer than the limit of %d entries; shorten it", mostTraceLines)
		}
		times = append(times, value)
		return nil
	})
	if err == nil && len(times) == 0 {
		err = invalid.Errorf("the trace is empty; write a number of milliseconds on each line")
	}
	return times, err
}
