package runner

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
)

const ms = time.Millisecond

type flags = map[string]string

func choose(overrides flags, selectors ...string) []scenario.Scenario {
	return must.Get(scenario.Select(nil, selectors, overrides, 1))
}

func TestFairnessIsJainsIndex(t *testing.T) {
	if got := fairness([]flow{{took: time.Second}, {took: 3 * time.Second}}); math.Abs(got-0.8) > 1e-9 {
		t.Errorf("rates of 3 to 1 gave %v; want 0.8", got)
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
	outcomes := make([]outcome.Run, 3)
	var jobs []job
	for i, lateness := range [][]float64{{0}, {5, 0}, {5, 3, 4}} {
		jobs = append(jobs, job{result: &outcomes[i], measure: func(context.Context) (outcome.Run, error) {
			run := outcome.Run{LatenessSeconds: lateness[0], Disturbed: lateness[0] > 0}
			tries, lateness = append(tries, i), lateness[1:]
			return run, nil
		}})
	}
	s := newSchedule(1)
	if err := s.complete(t.Context(), jobs); err != nil || !slices.Equal(tries, []int{0, 1, 2, 1, 2, 2}) || s.done != s.total {
		t.Errorf("tried %v, counting %d of %d: %v", tries, s.done, s.total, err)
	}
	if diff := cmp.Diff([]outcome.Run{{}, {}, {LatenessSeconds: 3, Disturbed: true}}, outcomes); diff != "" {
		t.Error(diff)
	}
}

func TestFastPathsDoNotShareTheMachine(t *testing.T) {
	var running atomic.Int32
	jobs := slices.Repeat([]job{{rate: math.MaxInt64, result: &outcome.Run{}, measure: func(context.Context) (outcome.Run, error) {
		defer running.Add(-1)
		if running.Add(1) > 1 {
			t.Error("two ran at once")
		}
		time.Sleep(5 * ms)
		return outcome.Run{}, nil
	}}}, 4)
	if err := newSchedule(4).complete(t.Context(), jobs); err != nil {
		t.Error(err)
	}
}

func TestABadPlanIsRefusedBeforeAnyRun(t *testing.T) {
	for want, edit := range map[string]func(*Plan){
		`did you mean "hystartpp"?`:  func(p *Plan) { p.CCs = []string{"hystart++"} },
		`did you mean "css_rounds"?`: func(p *Plan) { p.CCs = []string{"hystartpp:css_round=2"} },
		"takes no parameters":        func(p *Plan) { p.CCs = []string{"reno:a=1"} },
		"not of the form KEY=VALUE":  func(p *Plan) { p.CCs = []string{"search:drain"} },
		"does not start with":        func(p *Plan) { p.CCs = []string{"search:w=5", "drain=on"} },
		"limit of 64":                func(p *Plan) { p.CCs = []string{"search" + strings.Repeat(":w=1/2", 40)} },
		"0 runs are outside":         func(p *Plan) { p.Runs = 0 },
		"runs at once":               func(p *Plan) { p.Parallel = 65 },
		"above the limit of 100000":  func(p *Plan) { p.Runs, p.Scenarios = 1000, choose(nil, "random:101") },
		"there twice":                func(p *Plan) { p.Scenarios = choose(flags{"rtt": "1ms,1ms"}) },
		"for the rivals":             func(p *Plan) { p.Scenarios[0].Rivals, p.Scenarios[0].RivalCC = 1, "no_such_thing" },
	} {
		plan := Plan{Scenarios: choose(nil, "clean"), CCs: []string{"reno"}, Runs: 1, Progress: func(int, int) { t.Fatal("a run began") }}
		edit(&plan)
		if _, err := Compare(t.Context(), plan); !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want a refusal with %q", err, want)
		}
	}
}
