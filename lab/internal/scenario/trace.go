package scenario

import (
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

func readTrace(name string, parse func(text string) error) error {
	text, err := textfile.Read(name, mostTraceBytes)
	if err != nil {
		return err
	}
	if err := parse(text); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func setRateTrace(s *Scenario, name string) error {
	return readTrace(name, func(text string) (err error) {
		if isRateTable(text) {
			return setRateTable(&s.Path, text)
		}
		if s.Path.RateTrace, err = parseRateTrace(text); err == nil {
			s.Path.Rate = meanRate(s.Path.RateTrace)
		}
		return err
	})
}

// setDelayTrace lays the trace's variation over the path's RTT, which is the trace's own if none was given.
func setDelayTrace(s *Scenario, name string) error {
	var trace []time.Duration
	err := readTrace(name, func(text string) (err error) {
		trace, err = parseDelayTrace(text)
		return err
	})
	if err != nil {
		return err
	}
	least := slices.Min(trace)
	for i := range trace {
		trace[i] -= least
	}
	s.Path.DelayTrace = trace
	if s.Path.RTT == 0 {
		s.Path.RTT = 2 * least
	}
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

func parseDelayTrace(text string) ([]time.Duration, error) {
	return parseMilliseconds(text, longestDelay, false)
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

// parseMilliseconds reads one number a line, and at least one. Blank lines and # comments are skipped.
func parseMilliseconds(text string, most time.Duration, ascending bool) ([]time.Duration, error) {
	var times []time.Duration
	number := 0
	for line := range strings.Lines(text) {
		number++
		if line = cell(line); line == "" {
			continue
		}
		ms, err := strconv.ParseFloat(line, 64)
		value := time.Duration(ms * float64(time.Millisecond))
		switch {
		case err != nil || !decimal.MatchString(line):
			return nil, invalid.Errorf("line %d: %.40q is not a number of milliseconds; write one a line, such as 12 or 12.5, and start comments with #", number, line)
		case ms > float64(most.Milliseconds()):
			return nil, invalid.Errorf("line %d: %.40s ms is above the limit of %s", number, line, units.Duration(most))
		case ascending && len(times) > 0 && value < times[len(times)-1]:
			return nil, invalid.Errorf("line %d: %.40s is earlier than the line before; the times of a rate trace ascend", number, line)
		case len(times) == mostTraceLines:
			return nil, invalid.Errorf("line %d: the trace is longer than the limit of %d entries; shorten it", number, mostTraceLines)
		}
		times = append(times, value)
	}
	if len(times) == 0 {
		return nil, invalid.Errorf("the trace is empty; write a number of milliseconds on each line")
	}
	return times, nil
}
