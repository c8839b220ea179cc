package runner

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/internal/traffic"
)

func TestEveryCongestionControlMeetsTheSameVisits(t *testing.T) {
	kerneltest.Require(t)
	plan := Plan{Scenarios: choose(flags{"traffic": "web", "visits": "2", "rate": "5mbit", "rtt": "4ms", "ipv6": "on"}), CCs: []string{"reno", "classic:initcwnd=32"}, Runs: 1}
	c := must.Get(Compare(t.Context(), plan))
	var asked [2][]string
	for i, result := range c.Results {
		for _, visit := range result.Runs[0].Visits {
			for _, response := range visit.Responses {
				asked[i] = append(asked[i], fmt.Sprint(visit.Return, response.Bytes, response.PauseSeconds))
				if response.LimitRatio < 0.99 {
					t.Errorf("%s beat the path: %+v", result.CC, response)
				}
			}
		}
	}
	if len(asked[0]) < 2 || !slices.Equal(asked[0], asked[1]) {
		t.Errorf("they were asked for %q", asked)
	}
}

func TestTheKernelsHyStartIsCountedInVisits(t *testing.T) {
	kerneltest.Require(t)
	// The queue grows far beyond HyStart's threshold, and never overflows.
	s := choose(flags{"traffic": "web", "visits": "1", "rate": "10mbit", "rtt": "10ms", "buffer": "1MB"})[0]
	s.Traffic.Name, s.Traffic.Recorded = "recording", []traffic.Request{{After: traffic.Arrival, Bytes: 500e3}}
	if run := must.Get(Measure(t.Context(), s, "cubic")); run.KernelHyStarts == 0 {
		t.Errorf("none was counted, with a queue of %v s", run.PeakQueueSeconds)
	}
}

func TestAVisitCountsOverlappingWaitsOnceAndPausesNever(t *testing.T) {
	span := func(from, to int64) exchange { return exchange{due: time.UnixMilli(from), ended: time.UnixMilli(to)} }
	if got := waited([]exchange{span(100, 110), span(0, 30), span(10, 20), span(25, 40)}); got != 50*ms {
		t.Errorf("got %v, want 50ms", got)
	}
}
