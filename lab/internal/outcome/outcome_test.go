package outcome

import (
	"math"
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
	if got, want := c.Results[0].LimitRatio, (Stat{Median: 2, Worst: 9, Spread: 8, P90: 7.6}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestVisitsAreSetBesideTheSameOnesUnderCubic(t *testing.T) {
	visit := func(again bool, seconds float64, responses ...Response) Visit {
		return Visit{Return: again, Seconds: seconds, RetransmittedBytes: 10, Responses: responses}
	}
	c := Summarise([]PathInfo{{Traffic: "web"}, {Traffic: "web"}}, []Result{
		{CC: "a", Runs: []Run{{Visits: []Visit{
			visit(false, 1.04, Response{Bytes: OneWindow, LimitRatio: 100}, Response{Bytes: 100e3, LimitRatio: 8}),
			visit(true, 4, Response{Bytes: 100e3 + 1, LimitRatio: 1}, Response{Bytes: 2e6, LimitRatio: 1}),
		}}}},
		{CC: "cubic", Runs: []Run{{Visits: []Visit{visit(false, 1), visit(true, 2)}}}},
		{CC: "a", Runs: []Run{{Unfinished: true}}},
		{CC: "cubic", Runs: []Run{{Visits: []Visit{visit(false, 1)}}}},
	})
	only := func(ratio float64) Distribution { return Distribution{1, ratio, ratio, ratio, ratio} }
	want := Summary{CC: "a", LimitRatio: 2, Traffic: &Traffic{
		Responses: Distribution{3, 2, 1, 8, 8}, FirstVisits: only(8), Returns: Distribution{2, 1, 1, 1, 1},
		BySize: []SizeClass{{0, only(100)}, {OneWindow, only(8)}, {100e3, only(1)}, {1e6, only(1)}},
		Bytes:  2214481, RetransmittedBytes: 20,
		Baseline: "cubic", Visits: Distribution{2, math.Sqrt(2.08), 1.52, 2, 2}, SlowerVisits: 2.0 / 3,
	}}
	if diff := cmp.Diff(want, c.Summary[0], cmpopts.EquateApprox(1e-9, 0)); diff != "" {
		t.Error(diff)
	}
}
