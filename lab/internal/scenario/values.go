package scenario

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
)

const (
	leastRate = 10e3
	mostRate  = 10e9
)

// within makes a parser refuse values outside a range.
func within[T cmp.Ordered](parse func(string) (T, error), format func(T) string, least, most T) func(string) (T, error) {
	return func(text string) (T, error) {
		value, err := parse(text)
		if err == nil && (value < least || value > most) {
			err = invalid.Errorf("%q is outside the limits; choose from %s to %s", text, format(least), format(most))
		}
		return value, err
	}
}

func timeWithin(least, most time.Duration) func(string) (time.Duration, error) {
	return within(units.ParseDuration, units.Duration, least, most)
}

func sizeWithin(least, most int64) func(string) (int64, error) {
	return within(units.ParseSize, units.Size, least, most)
}

func countWithin(least, most int) func(string) (int, error) {
	return within(func(text string) (int, error) {
		count, err := strconv.Atoi(strings.TrimSpace(text))
		if err != nil {
			return 0, invalid.Errorf("%q is not a whole number from %d to %d", text, least, most)
		}
		return count, nil
	}, strconv.Itoa, least, most)
}

func unitWithin(unit string, least, most float64) func(string) (float64, error) {
	return within(func(text string) (float64, error) { return units.ParseCount(text, unit) },
		func(count float64) string { return units.Number(count) + unit }, least, most)
}

var (
	parseRate    = within(units.ParseRate, units.Rate, leastRate, mostRate)
	parseShare   = within(units.ParseShare, units.Share, 0, 0.5)
	parseJitter  = timeWithin(0, 5*time.Second)
	parseWait    = timeWithin(0, time.Minute)
	parseSegment = countWithin(1, 1e9)
)

func listOf[T any](parse func(string) (T, error)) func(string) ([]T, error) {
	return func(text string) (list []T, err error) {
		for item := range strings.SplitSeq(text, ",") {
			value, err := parse(strings.TrimSpace(item))
			if err != nil {
				return nil, err
			}
			list = append(list, value)
		}
		return list, nil
	}
}

func parseSwitch(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "on", "true", "yes":
		return true, nil
	case "off", "false", "no":
		return false, nil
	}
	return false, invalid.Errorf("%q is neither on nor off", text)
}

func parseStock(text string) (bool, error) {
	stock := strings.EqualFold(text, "stock")
	if !stock && !strings.EqualFold(text, "large") {
		return false, invalid.Errorf("%q is neither large nor stock", text)
	}
	return stock, nil
}

// LegalName matches what the kernel takes for the name of a congestion control.
var LegalName = regexp.MustCompile(`^[\w.-]{1,15}$`)

func parseName(text string) (string, error) {
	if !LegalName.MatchString(text) {
		return "", invalid.Errorf("%q cannot be the name of a congestion control; try cubic", text)
	}
	return text, nil
}

func setRepeatBuffer(s *Scenario, text string) error {
	bytes, _, err := parseBuffer(text, s.TimedPath())
	s.Repeat, s.RepeatBuffer = true, max(bytes, 1)
	return err
}

func setECN(s *Scenario, text string) (err error) {
	if !strings.HasSuffix(text, "%") {
		s.Path.MarkAbove, err = sizeWithin(1, mostInFlight)(text)
		return err
	}
	share, err := units.ParseShare(text)
	s.Path.MarkAbove = max(1, int64(share*float64(s.Path.Buffer)))
	return err
}

func setRepeatRate(s *Scenario, text string) (err error) {
	s.Repeat = true
	s.RepeatRate, err = parseRate(text)
	return err
}

func setReuse(s *Scenario, text string) (err error) {
	s.Reuse, err = parseSwitch(text)
	s.Repeat = s.Repeat || s.Reuse
	return err
}

// fields cuts text at the given words, which must all be there, in order.
func fields(text, example string, words ...string) ([]string, error) {
	var parts []string
	rest := strings.Join(strings.Fields(text), " ")
	for _, word := range words {
		before, after, found := strings.Cut(rest, " "+word+" ")
		if !found {
			return nil, invalid.Errorf("%q lacks the word %q; write it like %q", text, word, example)
		}
		parts, rest = append(parts, before), after
	}
	return append(parts, rest), nil
}

// pair reads two values with a word between them.
func pair[A, B any](text, example, word string, first func(string) (A, error), second func(string) (B, error)) (a A, b B, err error) {
	parts, err := fields(text, example, word)
	if err != nil {
		return a, b, err
	}
	a, firstErr := first(parts[0])
	b, secondErr := second(parts[1])
	return a, b, cmp.Or(firstErr, secondErr)
}

func setSwing(s *Scenario, text string) (err error) {
	s.Path.Swing, s.Path.SwingHz, err = pair(text, "12ms at 10Hz", "at", parseJitter, unitWithin("Hz", 0.01, 1000))
	return err
}

func parseOutage(text string) (o emulator.Outage, err error) {
	o.For, o.At, err = pair(text, "300ms at 1s", "at", timeWithin(time.Millisecond, 10*time.Second), parseWait)
	return o, err
}

func setWiFi(s *Scenario, text string) (err error) {
	s.Path.WiFi, err = listOf(func(item string) (w emulator.WiFi, err error) {
		if !strings.Contains(item, " at ") {
			item += " at 0"
		}
		w.Mean, w.At, err = pair(item, "7ms at 1s", "at", timeWithin(time.Millisecond, 85*time.Millisecond), parseWait)
		return w, err
	})(text)
	for i := 1; i < len(s.Path.WiFi); i++ {
		if s.Path.WiFi[i].At <= s.Path.WiFi[i-1].At {
			return invalid.Errorf(`%q is no list in order of time; write it like "1ms,12ms at 1s"`, text)
		}
	}
	return err
}

func parseSpike(text string) (emulator.Spike, error) {
	parts, err := fields(text, "30ms for 160ms at 300ms", "for", "at")
	if err != nil {
		return emulator.Spike{}, err
	}
	add, addErr := parseJitter(parts[0])
	length, lengthErr := parseWait(parts[1])
	at, atErr := parseWait(parts[2])
	return emulator.Spike{At: at, For: length, Add: add}, cmp.Or(addErr, lengthErr, atErr)
}

func parseLate(text string) (late emulator.Late, err error) {
	late.Segment, late.By, err = pair(text, "60 by 25ms", "by", parseSegment, parseJitter)
	return late, err
}
