// Package units reads and writes quantities the way people type them.
package units

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
)

// CutNumber returns the decimal number with which text starts, if any, and the rest.
// It takes no regular expression, since a trace has millions of numbers.
func CutNumber(text string) (number, rest string) {
	oneOf := func(i int, a, b byte) int {
		if i < len(text) && (text[i] == a || text[i] == b) {
			i++
		}
		return i
	}
	digits := func(i int) int {
		for i < len(text) && text[i] >= '0' && text[i] <= '9' {
			i++
		}
		return i
	}
	start := oneOf(0, '+', '-')
	end := digits(oneOf(digits(start), '.', '.'))
	if end == start || text[start:end] == "." {
		return "", text
	}
	if e := oneOf(end, 'e', 'E'); e > end {
		if exponent := oneOf(e, '+', '-'); digits(exponent) > exponent {
			end = digits(exponent)
		}
	}
	return text[:end], text[end:]
}

// split separates a non-negative number from its unit. Errors show example as the way to write it.
func split(text, example string) (number float64, unit string, err error) {
	digits, unit := CutNumber(strings.TrimSpace(text))
	if unit = strings.TrimSpace(unit); digits == "" {
		return 0, "", invalid.Errorf("%q does not start with a number; write it like %s", text, example)
	}
	if strings.HasPrefix(unit, ",") {
		return 0, "", invalid.Errorf("the comma in %q is ambiguous; use a point for decimals and nothing between thousands", text)
	}
	number, err = strconv.ParseFloat(digits, 64)
	if err != nil {
		return 0, "", invalid.Errorf("%q is too large", text)
	}
	if number < 0 {
		return 0, "", invalid.Errorf("%q is negative; write it like %s", text, example)
	}
	return number, unit, nil
}

func unitError(text, unit, choices string) error {
	if unit == "" {
		return invalid.Errorf("%q has no unit; add %s", text, choices)
	}
	return invalid.Errorf("%q has the unknown unit %q; use %s", text, unit, choices)
}

func whole(text string, value float64) (int64, error) {
	if value >= math.MaxInt64 {
		return 0, invalid.Errorf("%q is too large", text)
	}
	return int64(math.Round(value)), nil
}

var durationUnits = map[string]time.Duration{
	"ns": time.Nanosecond, "nsec": time.Nanosecond,
	"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "usec": time.Microsecond,
	"ms": time.Millisecond, "msec": time.Millisecond,
	"s": time.Second, "sec": time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
}

// ParseDuration reads a time such as "4ms", "0.05 s" or "1h30m". Only zero needs no unit.
func ParseDuration(text string) (time.Duration, error) {
	number, unit, err := split(text, "50ms")
	if err != nil {
		return 0, err
	}
	if scale, ok := durationUnits[strings.ToLower(unit)]; ok {
		nanoseconds, err := whole(text, number*float64(scale))
		return time.Duration(nanoseconds), err
	}
	if compound, err := time.ParseDuration(strings.TrimSpace(text)); err == nil && compound >= 0 {
		return compound, nil
	}
	return 0, unitError(text, unit, "us, ms, s, min or h")
}

var prefixes = map[string]float64{
	"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12,
	"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
}

func cutPrefix(unit string) (scale float64, base string) {
	for length := min(len(unit), 2); length > 0; length-- {
		if scale, ok := prefixes[strings.ToLower(unit[:length])]; ok {
			return scale, unit[length:]
		}
	}
	return 1, unit
}

// ParseRate reads a rate such as "100mbit", "100 Mbps" or "12.5MB/s", in bits per second.
func ParseRate(text string) (int64, error) {
	number, unit, err := split(text, "100mbit")
	if err != nil {
		return 0, err
	}
	scale, base := cutPrefix(unit)
	switch strings.ToLower(base) {
	case "bit", "bits", "bit/s", "bits/s", "bitps":
		return whole(text, number*scale)
	case "byte/s", "bytes/s":
		return whole(text, number*scale*8)
	}
	switch base {
	case "bps", "b/s":
		return whole(text, number*scale)
	case "Bps", "B/s":
		return whole(text, number*scale*8)
	case "", "b", "B", "BPS", "B/S":
		if unit != "" {
			return 0, invalid.Errorf("the unit %q in %q is ambiguous: bits or bytes a second? Write it like 100mbit or 12.5MB/s", unit, text)
		}
	}
	return 0, unitError(text, unit, "kbit, mbit or gbit")
}

// ParseSize reads a size such as "4MB", "1.5 MiB" or "1500B", in bytes. A kB is 1000 bytes.
func ParseSize(text string) (int64, error) {
	number, unit, err := split(text, "4MB")
	if err != nil {
		return 0, err
	}
	scale, base := cutPrefix(unit)
	// "4mb" is how megabytes are typed in a hurry, but "4Mb" is how megabits are spelt with care.
	hurried := base == "b" && unit == strings.ToLower(unit)
	switch {
	case base == "B", hurried, strings.EqualFold(base, "byte"), strings.EqualFold(base, "bytes"):
		return whole(text, number*scale)
	case unit != "" && (base == "" || base == "b"):
		return 0, invalid.Errorf("the unit %q in %q is ambiguous: bits or bytes? Write it like 4MB or 4MiB", unit, text)
	}
	return 0, unitError(text, unit, "B, kB, MB or GB")
}

// ParseShare reads a percentage such as "0.1%" as a fraction of one. Only zero needs no sign.
func ParseShare(text string) (float64, error) {
	number, unit, err := split(text, "0.1%")
	switch {
	case err != nil:
		return 0, err
	case unit != "%" && (unit != "" || number != 0):
		return 0, unitError(text, unit, "%")
	case number > 100:
		return 0, invalid.Errorf("%q is more than 100%%", text)
	}
	return number / 100, nil
}

// ParseCount reads a number of the one given unit, such as "0.5 Hz" or "2bdp", in any letter case.
func ParseCount(text, want string) (float64, error) {
	number, unit, err := split(text, "2"+want)
	if err != nil {
		return 0, err
	}
	if !strings.EqualFold(unit, want) {
		return 0, unitError(text, unit, want)
	}
	return number, nil
}

// ParseEach reads the values of a flag that may be repeated, and keeps each once.
func ParseEach[T comparable](texts []string, parse func(string) (T, error)) (values []T, err error) {
	for _, text := range texts {
		value, err := parse(strings.TrimSpace(text))
		if err != nil {
			return nil, err
		}
		if !slices.Contains(values, value) {
			values = append(values, value)
		}
	}
	return values, nil
}
