package lab

import (
	"context"
	"math"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
)

func TestTheLimitCountsHeadersAndOneCrossing(t *testing.T) {
	// Ten segments take 10 ms.
	base := flags{"rate": "12mbit", "rtt": "20ms", "size": "14480B"}
	for want, edit := range map[time.Duration]func(*Scenario){
		20 * ms:  func(*Scenario) {},
		50 * ms:  func(s *Scenario) { s.Flows = 4 },
		60 * ms:  func(s *Scenario) { s.Requests = 3 },
		110 * ms: func(s *Scenario) { s.RepeatRate = 1.2e6 },
	} {
		s := choose(t, base)[0]
		edit(&s)
		if got := s.limit(0); (got - want).Abs() > time.Microsecond {
			t.Errorf("%s: got %v, want %v", &s, got, want)
		}
	}
}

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
		if exit.judge(100, c.overflow); exit.Timing != c.timing || exit.TrueVerdict != c.verdict {
			t.Errorf("%+v gave %+v", c, exit)
		}
	}
}

func TestFairnessIsJainsIndex(t *testing.T) {
	if got := fairness([]flow{{took: time.Second}, {took: 3 * time.Second}}); math.Abs(got-0.8) > 1e-9 {
		t.Errorf("rates of 3 to 1 gave %v; want 0.8", got)
	}
}

func TestTheSummaryIsAGeometricMeanOfMedians(t *testing.T) {
	c := summarise(&Plan{Scenarios: choose(t, nil, "clean", "leo")}, []Result{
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

func TestSamplesStayBoundedAndSpanTheWholeRun(t *testing.T) {
	var h history
	for i := range 100_000 {
		h.add(time.Duration(i)*ms, &unix.TCPInfo{})
	}
	if last := h.samples[len(h.samples)-1]; len(h.samples) > mostSamples || h.samples[0].Seconds != 0 || last.Seconds < 99 {
		t.Errorf("%d samples, up to %+v", len(h.samples), last)
	}
}

func TestLagIsJudgedStrictlyOnlyInStartUp(t *testing.T) {
	for l, want := range map[lag]bool{
		{inStartUp: 9 * ms, overall: 17 * ms, reader: 90 * ms}: false,
		{inStartUp: 11 * ms, overall: 11 * ms}:                 true,
		{overall: 21 * ms}:                                     true,
		{reader: 110 * ms}:                                     true,
	} {
		if got := l.disturbs(&emulator.Path{RTT: 72 * ms, Noise: 4 * ms}, 2*time.Second); got != want {
			t.Errorf("%+v: got %t", l, got)
		}
	}
}

func TestADisturbedRunIsRepeatedAndAtLastFlagged(t *testing.T) {
	var tries []int
	outcomes := make([]Run, 3)
	var jobs []job
	for i, lateness := range [][]float64{{0}, {5, 0}, {5, 3, 4}} {
		jobs = append(jobs, job{outcome: &outcomes[i], measure: func(context.Context) (Run, error) {
			run := Run{LatenessSeconds: lateness[0], Disturbed: lateness[0] > 0}
			tries, lateness = append(tries, i), lateness[1:]
			return run, nil
		}})
	}
	s := schedule{}
	if err := s.complete(t.Context(), jobs); err != nil || !slices.Equal(tries, []int{0, 1, 2, 1, 2, 2}) || s.done != s.total {
		t.Errorf("tried %v, counting %d of %d: %v", tries, s.done, s.total, err)
	}
	if diff := cmp.Diff([]Run{{}, {}, {LatenessSeconds: 3, Disturbed: true}}, outcomes); diff != "" {
		t.Error(diff)
	}
}

func TestFastPathsDoNotShareTheMachine(t *testing.T) {
	var running atomic.Int32
	jobs := slices.Repeat([]job{{rate: math.MaxInt64, outcome: &Run{}, measure: func(context.Context) (Run, error) {
		defer running.Add(-1)
		if running.Add(1) > 1 {
			t.Error("two ran at once")
		}
		time.Sleep(5 * ms)
		return Run{}, nil
	}}}, 4)
	if err := (&schedule{parallel: 4}).complete(t.Context(), jobs); err != nil {
		t.Error(err)
	}
}
