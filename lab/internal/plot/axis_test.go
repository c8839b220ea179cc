package plot

import (
	"slices"
	"testing"
)

func TestTicksAreRoundAndFew(t *testing.T) {
	for most, want := range map[float64][]float64{
		11: {0, 5, 10}, 499: {0, 100, 200, 300, 400}, 500: {0, 200, 400}, 2300: {0, 500, 1000, 1500, 2000},
	} {
		if got := (axis{most: most}).ticks(4); !slices.Equal(got, want) {
			t.Errorf("up to %v: got %v, want %v", most, got, want)
		}
	}
}

func TestThinningKeepsEachColumnsExtremesInOrder(t *testing.T) {
	got := thin([]point{{0, 5}, {0.2, 9}, {0.4, 4}, {0.6, 1}, {0.8, 3}, {1, 2}})
	if want := []point{{0.2, 9}, {0.6, 1}, {1, 2}}; !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}
