package summary

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/maps"
)

func bucketOf(value uint64) int {
	i, _ := slices.BinarySearch(bounds, value)
	return i
}

func histogramOf(values ...uint64) Histogram {
	counts := maps.Counts{}
	for _, value := range values {
		counts[fmt.Sprintf("histogram.h.%d", bounds[bucketOf(value)])]++
		counts["histogram.h.sum"] += value
	}
	return ReadHistogram(counts, bpf.Histogram{Term: bpf.Term{Name: "h"}, Scale: 1})
}

func TestAQuantileLiesInTheBucketOfTheTrueOne(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		values := make([]uint64, 1+random.IntN(50))
		for i := range values {
			values[i] = random.Uint64N(1 << random.IntN(33))
		}
		slices.Sort(values)
		for _, share := range []float64{0.5, 0.9, 0.99} {
			exact := values[int(math.Ceil(share*float64(len(values))))-1]
			if got := histogramOf(values...).Quantile(share); bucketOf(uint64(got)) != bucketOf(exact) {
				t.Fatalf("quantile %v of %v: got %v, want near %d", share, values, got, exact)
			}
		}
	}
}

func TestEqualObservationsHaveExactQuantiles(t *testing.T) {
	for _, value := range []uint64{0, 1, 40, 1000} {
		if got := histogramOf(value, value, value).Quantile(0.99); got != float64(value) {
			t.Errorf("got %v, want %d", got, value)
		}
	}
}

func TestBoundsInSecondsHaveNoStrayDigits(t *testing.T) {
	for _, bound := range bounds {
		if got := fmt.Sprint(InBaseUnit(bpf.Histogram{Scale: 1e-6}, bound)); len(got) > len("4294.967296") {
			t.Errorf("%d µs is %s s", bound, got)
		}
	}
}

func TestMinusSubtractsCountsButNotGaugesOrAcrossAReload(t *testing.T) {
	reading := func(name string, exits, live uint64) Reading {
		return Reading{Name: name, Counts: maps.Counts{"exit.loss": exits, "live.css": live}}
	}
	earlier := []Reading{reading("a", 5, 9), reading("b", 5, 0)}
	earlier[1].Since = time.Unix(1, 0)
	for name, want := range map[string]uint64{"a": 2, "b": 7, "new": 7} {
		if got := reading(name, 7, 3).Minus(earlier).Summary(); got.Exits["loss"] != want || got.InSlowStart != 3 {
			t.Errorf("%s: got %+v, want %d exits", name, got, want)
		}
	}
}

func TestAGaugeCaughtBelowZeroReadsAsZero(t *testing.T) {
	if got := Group(maps.Counts{"live.css": math.MaxUint64}, "live")["css"]; got != 0 {
		t.Errorf("got %d", got)
	}
}
