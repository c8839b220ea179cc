package outcome

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

func TestAnExitIsJudgedByTheTruePath(t *testing.T) {
	for _, c := range []struct {
		reason   string
		window   uint32
		overflow time.Duration
		timing   Timing
		verdict  string
	}{
		{"delay", 75, -1, Early, "early"},
		{"delay", 99, -1, Early, "on_time"},
		{"delay", 200, 2 * time.Second, OnTime, "on_time"},
		{"plateau", 201, -1, OnTime, "overshoot"},
		{"delay", 300, time.Second / 2, AfterLoss, "overshoot"},
		{"loss", 10, -1, AfterLoss, "early"},
	} {
		exit := Exit{Seconds: 1, Reason: c.reason, Window: c.window}
		if Judge(&exit, 100, c.overflow); exit.Timing != c.timing || exit.TrueVerdict != c.verdict {
			t.Errorf("%+v gave %+v", c, exit)
		}
	}
}

func TestTheSummaryIsAGeometricMeanOfMedians(t *testing.T) {
	c := Summarise(make([]PathInfo, 2), []Result{
		{CC: "a", Runs: []Run{{LimitRatio: 9}, {LimitRatio: 1, RetransmittedSegments: 5}, {LimitRatio: 2, RetransmittedSegments: 7}}},
		{CC: "a", Runs: []Run{{LimitRatio: 7, RetransmittedSegments: 10}, {LimitRatio: 9, RetransmittedSegments: 20}}},
	})
	if diff := cmp.Diff([]Summary{{CC: "a", LimitRatio: 4, RetransmittedSegments: 20}}, c.Summary, cmpopts.EquateApprox(1e-9, 0)); diff != "" {
		t.Error(diff)
	}
	if got, want := c.Results[0].LimitRatio, (Stat{Median: 2, Worst: 9, Spread: 8}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
