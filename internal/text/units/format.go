package units

import (
	"fmt"
	"strconv"
	"time"
)

// Number writes value with three significant digits and no exponent.
func Number(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'e', 2, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

func scaled(value float64, names ...string) string {
	for len(names) > 1 && value >= 999.5 {
		value, names = value/1000, names[1:]
	}
	return Number(value) + " " + names[0]
}

// Duration writes a time for reading, rounded like [Number].
func Duration(d time.Duration) string {
	if d == 0 {
		return "0 ms"
	}
	return scaled(float64(d), "ns", "µs", "ms", "s")
}

// FormatExactDuration writes a duration so that [ParseDuration] reads it back unchanged.
func FormatExactDuration(d time.Duration) string {
	unit, symbol := time.Microsecond, "us"
	if d >= time.Second {
		unit, symbol = time.Second, "s"
	} else if d >= time.Millisecond || d == 0 {
		unit, symbol = time.Millisecond, "ms"
	}
	return strconv.FormatFloat(float64(d)/float64(unit), 'f', -1, 64) + symbol
}

// Rate writes bits per second for reading, rounded like [Number].
func Rate(bitsPerSecond int64) string {
	return scaled(float64(bitsPerSecond), "bit/s", "kbit/s", "Mbit/s", "Gbit/s")
}

// Size writes bytes for reading, rounded like [Number].
func Size(bytes int64) string { return scaled(float64(bytes), "B", "kB", "MB", "GB") }

// Percent writes a share of 1 in whole percent.
func Percent(share float64) string { return fmt.Sprintf("%.0f %%", share*100) }

// Share writes a share of 1 as [ParseShare] reads it.
func Share(share float64) string { return fmt.Sprintf("%.6g%%", 100*share) }
