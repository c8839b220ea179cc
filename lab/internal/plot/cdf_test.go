package plot

import (
	"strings"
	"testing"
)

func TestACDFRisesByEachRatioOnALogarithmicScale(t *testing.T) {
	// From 1 to 4, the ratio 2 lies halfway between the margins at 46 and 364.
	figure := CDF("title", "x", []Series{{"a", []float64{4, 2}}, {"none", nil}}, 2, 4).Inline()
	for _, want := range []string{`points="205.0,230.0 205.0,135.0 364.0,135.0 364.0,40.0 "`, `x="205.0" y="246.0">2<`, ">none<"} {
		if !strings.Contains(figure, want) {
			t.Errorf("no %s in:\n%s", want, figure)
		}
	}
}
