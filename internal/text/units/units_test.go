package units

import (
	"errors"
	"io/fs"
	"math"
	"strings"
	"testing"
	"time"
)

func check[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad map[string]string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range bad {
		if _, err := parse(text); !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v; want an input error with %q", text, err, want)
		}
	}
}

func TestDurationsNeedAUnit(t *testing.T) {
	check(t, ParseDuration, map[string]time.Duration{
		"4ms": 4e6, "0.05s": 50e6, " 1.5 ms ": 1.5e6, "20us": 20e3, "20µs": 20e3, "2m": 120e9, "2 min": 120e9,
		"1h": time.Hour, "1h30m": 90 * time.Minute, "0": 0, "4\u00a0MS": 4e6,
	}, map[string]string{
		"4": "no unit", "4 parsecs": "unknown unit", "-1ms": "negative", "": "number", "1,5ms": "comma", "1e30h": "too large",
	})
}

func TestRatesTellBitsFromBytes(t *testing.T) {
	check(t, ParseRate, map[string]int64{
		"100Mbps": 100e6, "100mbit": 100e6, "100mbps": 100e6, "1.5 Gbit/s": 1.5e9, "12.5MB/s": 100e6, "64kb/s": 64e3, "1Mibit": 1 << 20,
	}, map[string]string{
		"100": "no unit", "100M": "ambiguous", "100MB": "ambiguous", "100MBPS": "ambiguous", "100mph": "unknown unit",
	})
}

func TestSizesAreDecimalUnlessMarkedBinary(t *testing.T) {
	check(t, ParseSize, map[string]int64{
		"1.5 MB": 1.5e6, "4mb": 4e6, "4MiB": 4 << 20, "3KB": 3000, "1500B": 1500, "10 bytes": 10,
	}, map[string]string{
		"4": "no unit", "4M": "ambiguous", "4Mb": "ambiguous", "4mbit": "unknown unit", "1,000 kB": "comma", "1e9TB": "too large",
	})
}

func TestSharesNeedAPercentSign(t *testing.T) {
	check(t, ParseShare, map[string]float64{"0.1%": 0.001, "50 %": 0.5, "0": 0},
		map[string]string{"0.1": "no unit", "101%": "more than"})
}

func TestCountsNeedTheirOwnUnit(t *testing.T) {
	check(t, func(text string) (float64, error) { return ParseCount(text, "bdp") },
		map[string]float64{"0.25bdp": 0.25, "2 BDP": 2}, map[string]string{"2": "no unit", "2Hz": "unknown unit"})
}

func TestQuantitiesAreWrittenWithThreeDigits(t *testing.T) {
	got := strings.Join([]string{Duration(50e6), Duration(1234567890), Rate(999_999_999), Size(1500), Size(0)}, ", ")
	if want := "50 ms, 1.23 s, 1 Gbit/s, 1.5 kB, 0 B"; got != want {
		t.Errorf("got %s; want %s", got, want)
	}
}

func roundTrip[T ~int64](t *testing.T, text string, parse func(string) (T, error), format func(T) string) {
	t.Helper()
	value, err := parse(text)
	if err != nil {
		if !errors.Is(err, fs.ErrInvalid) {
			t.Errorf("%q: %v is not an input error", text, err)
		}
		return
	}
	if value > math.MaxInt64/2 {
		return // rounding may take it out of range
	}
	again, err := parse(format(value))
	if err != nil || value < 0 || math.Abs(float64(again-value)) > float64(value)/100 {
		t.Errorf("%q is %d, is written %q, and reads back as %d, %v", text, value, format(value), again, err)
	}
}

func FuzzWhatIsReadCanBeWrittenAndReadAgain(f *testing.F) {
	for _, seed := range []string{"4ms", "1h30m", "100 Mbps", "1.5MiB", "1e18B", "-0s", "1\nMB"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		roundTrip(t, text, ParseDuration, Duration)
		roundTrip(t, text, ParseRate, Rate)
		roundTrip(t, text, ParseSize, Size)
	})
}
