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
	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
)

const (
	mostTraceBytes = 64e6
	mostTraceLines = 5_000_000
	longestTrace   = time.Hour
	longestDelay   = 5 * time.Second
	// slotBits is what one line of a mahimahi trace lets through.
	slotBits = 1500 * 8
)

// traceReader turns a file's text into what it does to a scenario.
type traceReader func(text string) (apply func(*Scenario), err error)

// applyTrace reads each file once for all paths.
func (in *inputs) applyTrace(s *Scenario, setting Setting, name string) error {
	key := [2]string{setting.Key, name}
	if in.traces[key] == nil {
		text, err := in.readText(name, mostTraceBytes)
		if err != nil {
			return err
		}
		if err = checkLength(text); err == nil {
			in.traces[key], err = setting.trace(text)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	in.traces[key](s)
	return nil
}

// checkLength refuses a long trace before the time is spent to read it.
func checkLength(text string) error {
	entries := 0
	for line := range lines(text) {
		if startsDigit(strings.TrimLeft(line, " \t\"")) || entries > 0 && line != "" && !isComment(line) && strings.Trim(line, " \t,;") != "" {
			if entries++; entries > mostTraceLines {
				return invalid.Errorf("the trace is longer than the limit of %d entries; shorten it", mostTraceLines)
			}
		}
	}
	return nil
}

// likelyEntries spares a long trace the copies that growing would make.
func likelyEntries(text string) int { return min(strings.Count(text, "\n")+1, mostTraceLines) }

func readRateTrace(text string) (func(*Scenario), error) {
	var p emulator.Path
	var err error
	if isRateTable(text) {
		err = setRateTable(&p, text)
	} else if p.RateTrace, err = parseRateTrace(text); err == nil {
		p.Rate = meanRate(p.RateTrace)
	}
	if err != nil {
		return nil, err
	}
	return func(s *Scenario) {
		s.Path.Rate, s.Path.RateTrace, s.Path.Steps, s.Path.StepPeriod = p.Rate, p.RateTrace, p.Steps, p.StepPeriod
	}, nil
}

// readDelayTrace lays the trace's variation over the path's RTT, which is the trace's own if none was given.
func readDelayTrace(text string) (func(*Scenario), error) {
	trace, err := parseMilliseconds(text, longestDelay, false)
	if err != nil {
		return nil, err
	}
	least := slices.Min(trace)
	for i := range trace {
		trace[i] -= least
	}
	return func(s *Scenario) { s.Path.DelayTrace, s.Path.RTT = trace, cmp.Or(s.Path.RTT, 2*least) }, nil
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
	delayTitle     = regexp.MustCompile(`(?i)delay|latency|owd|one.?way`)
	roundTripTitle = regexp.MustCompile(`(?i)rtt|round|ping`)
)

// delayUnit returns the one-way delay that a 1 under a title stands for, and zero if that names no delay.
func delayUnit(title string) time.Duration {
	title = title[:min(len(title), longestWord)]
	unit, err := units.ParseDuration("1" + lastWord(title))
	roundTrip := roundTripTitle.MatchString(title)
	switch {
	case err == nil && unit <= time.Second:
	case roundTrip || delayTitle.MatchString(title):
		unit = time.Millisecond
	default:
		return 0
	}
	if roundTrip {
		return unit / 2
	}
	return unit
}

// parseMilliseconds reads one number a line, and at least one. Delays, which need not ascend, may have a heading.
func parseMilliseconds(text string, most time.Duration, ascending bool) (times []time.Duration, err error) {
	var t table
	times = make([]time.Duration, 0, likelyEntries(text))
	unit, headed := time.Millisecond, ascending
	err = t.each(text, func(row string) error {
		if isComment(row) {
			return nil
		}
		cell := strings.Trim(strings.TrimRight(row[:commentAt(row)], ",; \t"), "\" \t\u00a0")
		number, rest := units.CutNumber(cell)
		if !headed && number == "" && !strings.ContainsAny(cell, separators) && delayUnit(cell) > 0 {
			unit, cell = delayUnit(cell), ""
			headed = true
		}
		if cell == "" {
			return nil
		}
		count, err := strconv.ParseFloat(number, 64)
		value := time.Duration(count * float64(unit))
		switch headed = true; {
		case err != nil || rest != "" || number[0] == '-':
			return fmt.Errorf("%.40q is not a number of milliseconds; write one a line, such as 12 or 12.5, and start comments with #", cell)
		case count*float64(unit) > float64(most):
			return fmt.Errorf("%.40s is above the limit of %s", cell, units.Duration(most))
		case ascending && len(times) > 0 && value < times[len(times)-1]:
			return fmt.Errorf("%.40s is earlier than the line before; the times of a rate trace ascend", cell)
		}
		times = append(times, value)
		return nil
	})
	if err == nil && len(times) == 0 {
		err = invalid.Errorf("the trace is empty; write a number of milliseconds on each line")
	}
	return times, err
}
