//go:build vm

//vm:virtualtime
//vm:once

package runner

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/internal/outcome"
)

// The path holds 50 segments, and its buffer is too deep to overflow unless a case says so.
const workloads = `
base: {rate: 10mbit, rtt: 60ms, buffer: 20bdp, size: 100kB}
lost: {like: base, drop: 15, size: 200kB}
overflow: {like: base, rate: 5mbit, buffer: 1bdp, size: 400kB}
marked: {like: base, mark: 15, ipv6: on}
tail lost: {like: base, size: 1kB, drop: [1, 2]}
requests: {like: base, size: 1448B, requests: 3, pause: 100ms}
together: {like: base, size: 50kB, flows: 3}
staggered: {like: base, size: 1448B, flows: 4, stagger: 100ms}
slower: {like: base, repeat_rate: 1mbit}
rival: {like: base, rate: 2mbit, buffer: 1bdp, size: 50kB, rivals: 1, rival_lead: 600ms}
responses: {like: base, responses: [1448B, rest 200ms, 1448B]}
trickle: {like: base, trickle: 10 of 1kB every 20ms then 100ms, responses: 1448B}
backlog: {like: base, send_buffer: 4kB for 1MB, trickle: 10 of 30kB every 1ms, responses: 1448B}
paced: {like: base, write_rate: 1mbit, responses: 50kB}
flow window: {like: base, flow_window: 2896B for 1MB, responses: 11584B}
send buffer: {like: base, send_buffer: 4kB for 1MB, responses: 300kB}
fast open: {like: base, fast_open: on, responses: 1448B}
pooled: {like: base, pooled: 2, pause: 100ms, responses: 30kB}
first window: {like: base, first_window: 3kB, responses: 14kB}
slow reader: {like: base, read_rate: 1mbit, responses: 50kB}
stalled reader: {like: base, read_stall: 300ms after 0B, responses: 1448B}
SYN proxy: {like: base, syn_proxy: on, responses: 1448B}
`

func near(got, want float64) bool { return math.Abs(got/want-1) < 0.05 }

func TestEachWorkloadMeasuresWhatThePathDictates(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	file := filepath.Join(t.TempDir(), "paths.yaml")
	must.OK(t, os.WriteFile(file, []byte(workloads), 0o600))
	scenarios := choose(nil, file)
	// The first are seen from outside, and the others through their events.
	sampled := must.Get(Compare(t.Context(), Plan{Scenarios: scenarios, CCs: []string{"reno"}, Runs: 1, KeepSamples: true}))
	told := must.Get(Compare(t.Context(), Plan{Scenarios: scenarios[1:3], CCs: []string{"classic"}, Runs: 1}))
	left := func(r outcome.Run, reason string, timing outcome.Timing) bool {
		return r.Exit != nil && r.Exit.Reason == reason && r.Exit.Timing == timing
	}
	holds := map[string]func(outcome.Run) bool{
		// Flights of 10, 20 and 40 segments: the last ends after 2.5 round trips and 42 packets' time.
		"base": func(r outcome.Run) bool { return near(r.Seconds, 0.2) && r.Exit == nil && r.RetransmittedBytes == 0 },
		"lost": func(r outcome.Run) bool {
			return left(r, "loss", outcome.AfterLoss) && r.RetransmittedBytes == 1448 && r.Recoveries == 1 && r.Timeouts == 0 &&
				math.Abs(float64(r.WindowAfterRecovery)/float64(r.Exit.Window)-0.6) < 0.16
		},
		"marked":    func(r outcome.Run) bool { return left(r, "ecn", outcome.Early) && r.RetransmittedBytes == 0 },
		"tail lost": func(r outcome.Run) bool { return r.Timeouts == 1 && r.RetransmittedSegments == 2 },
		"overflow": func(r outcome.Run) bool {
			return left(r, "loss", outcome.AfterLoss) && near(r.PeakQueueSeconds, 0.06) && r.Exit.WindowBDP > 3 && r.Exit.WindowBDP < 4.5
		},
		"requests":  func(r outcome.Run) bool { return near(r.Seconds, 3*0.0312) && near(r.LimitRatio, 1) },
		"together":  func(r outcome.Run) bool { return r.Fairness > 0.9 && r.Fairness < 1 && r.LimitRatio > 1 },
		"staggered": func(r outcome.Run) bool { return near(r.Seconds, 0.0312) && near(r.LimitRatio, 1) },
		"slower": func(r outcome.Run) bool {
			return near(r.FirstTransferSeconds, 0.2) && near(r.Seconds, 0.86) && near(r.LimitRatio, 1)
		},
		"responses": func(r outcome.Run) bool {
			return near(r.Seconds, 2*0.0612) && near(r.LimitRatio, 1) && near(r.HandshakeSeconds, 0.06)
		},
		"trickle":        func(r outcome.Run) bool { return near(r.Seconds, 0.0312) && near(r.LimitRatio, 1) },
		"backlog":        func(r outcome.Run) bool { return r.Seconds > 0.5 }, // the response waits for all of the trickle
		"paced":          func(r outcome.Run) bool { return near(r.Seconds, 0.45) },
		"flow window":    func(r outcome.Run) bool { return near(r.Seconds, 4*0.0615) },
		"send buffer":    func(r outcome.Run) bool { return r.Seconds > 0.55 }, // 0.41 without the limit
		"fast open":      func(r outcome.Run) bool { return near(r.Seconds, 0.0612) && r.HandshakeSeconds < 0.005 },
		"pooled":         func(r outcome.Run) bool { return near(r.LimitRatio, 1) && r.FirstTransferSeconds > 0.12 },
		"first window":   func(r outcome.Run) bool { return r.Seconds > 0.12 },
		"slow reader":    func(r outcome.Run) bool { return near(r.Seconds, 0.42) },
		"stalled reader": func(r outcome.Run) bool { return near(r.Seconds, 0.33) },
		"SYN proxy":      func(r outcome.Run) bool { return near(r.Seconds, 0.0612) && r.Samples[0].RTTSeconds < 0.002 },
		"rival":          func(r outcome.Run) bool { return r.Rivals.RateShare > 0.2 && r.Rivals.RateShare < 0.9 },
	}
	for _, result := range slices.Concat(sampled.Results, told.Results) {
		if run := result.Runs[0]; run.Disturbed || !holds[result.Path](run) {
			run.Samples = nil
			t.Errorf("%s on %s: %+v, %+v, %+v", result.CC, result.Path, run, run.Exit, run.Rivals)
		}
	}
	overflow := told.On("overflow")[0].Runs[0]
	if overflow.Exit.KernelVerdict != "overshoot" || !slices.Contains(overflow.Phases, outcome.Phase{Seconds: overflow.Exit.Seconds, Name: "avoidance"}) {
		t.Errorf("classic told of %+v and %+v", overflow.Exit, overflow.Phases)
	}
}

func TestTheOracleFillsThePathAtOnceAndFollowsItsRate(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	s := choose(flags{"rate": "5mbit", "rate_step": "10mbit at 300ms", "rtt": "60ms", "size": "400kB"})[0]
	if run := must.Get(Measure(t.Context(), s, "oracle")); !near(run.LimitRatio, 1) || run.RetransmittedBytes > 0 {
		t.Errorf("it took %v of the limit, and resent %d bytes", run.LimitRatio, run.RetransmittedBytes)
	}
}

func TestTheKernelsHyStartIsSeenLeavingEarly(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	run, err := Measure(t.Context(), choose(flags{"size": "300kB"}, "spike")[0], "cubic")
	if err != nil || run.KernelHyStarts != 1 || run.Exit.Reason != "delay" || run.Exit.Timing != outcome.Early {
		t.Errorf("got %+v, %v", run.Exit, err)
	}
}

func TestARunBeyondTheMachineIsFlagged(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	run, err := Measure(t.Context(), choose(flags{"rate": "10gbit", "rtt": "1ms", "size": "3MB"})[0], "reno")
	if err != nil || !run.Disturbed {
		t.Errorf("a lateness of %v s passed: %v", run.LatenessSeconds, err)
	}
}
