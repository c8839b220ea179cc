package accepted

import (
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"ssctl/internal/testing/must"
)

func TestOnlyAFigureBeyondItsNoiseOrWithoutItsTwinFails(t *testing.T) {
	file := filepath.Join(t.TempDir(), "accepted.csv")
	must.OK(t, Accept(file, "web", []Figure{{"time", 2, 0}}))
	must.OK(t, Accept(file, "core", []Figure{{"time", 5, 0}}))
	must.OK(t, Accept(file, "web", []Figure{{"time, in all", 0.8, 0.02}}))
	must.OK(t, Check(file, "core", []Figure{{"time", 5, 0}}))
	for figure, want := range map[Figure]string{
		{"time, in all", 0.5, 0}:        "<nil>",
		{"time, in all", 0.815, 0}:      "<nil>",
		{"time, in all", 0.83, 0.04}:    "<nil>",
		{"time, in all", 0.83, 0.01}:    "WORSE   web: time, in all: 0.83, and was 0.8 ± 0.02",
		{"time, in all", math.NaN(), 0}: "WORSE",
		{"time", 0.8, 0}:                "NEW     web: time: 0.8 was never accepted\nGONE    web: time, in all",
	} {
		if got := fmt.Sprint(Check(file, "web", []Figure{figure})); !strings.HasPrefix(got, want) {
			t.Errorf("%v: got %q, want %q", figure, got, want)
		}
	}
	if err := Accept(file, "web", []Figure{{"time", math.Inf(1), 0}}); err == nil {
		t.Error("an endless time was accepted")
	}
}

func FuzzAcceptedFigures(f *testing.F) {
	f.Add("group,figure,value,noise\nweb,\"a, b\",0.8,0.02\n")
	f.Fuzz(func(t *testing.T, text string) {
		entries, _ := parse(text)
		for _, e := range entries {
			if bound := e.Value + e.Noise; math.IsNaN(bound) || math.IsInf(bound, 0) {
				t.Errorf("%v bounds nothing", e)
			}
		}
	})
}
