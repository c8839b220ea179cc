package units

import (
	"strconv"
	"time"
)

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
