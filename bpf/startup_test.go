package bpf

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"testing"

	"ssctl/bpf/internal/replayed"
)

func TestRoundsMatchAModelWhateverTheInitialWindow(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		for _, initial := range []uint32{2, 4, 10, 32} {
			s := load(t, name).stream(100*ms, window(initial))
			// A segment belongs to the round after the one in which it was sent.
			roundOf := slices.Repeat([]uint32{1}, int(s.InFlight))
			for i := range 40 {
				s.ack(1, 100*ms)
				if got := s.report().Round; got != roundOf[i] {
					t.Fatalf("initial window %d: segment %d ends in round %d; want %d", initial, i, got, roundOf[i])
				}
				for len(roundOf) < int(s.BytesSent/mss) {
					roundOf = append(roundOf, roundOf[i]+1)
				}
			}
		}
	})
}

func TestStretchedACKsGiveTheSameGrowth(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		for _, stretch := range []uint32{1, 2, 8, 45} {
			s := load(t, name).stream(100*ms, window(45))
			first := s.InFlight
			s.swiftRound(100*ms, stretch)
			s.wantWindow(first * s.algorithm.Growth)
		}
	})
}

func TestEachKindOfCongestionEndsSlowStartOnceUnderItsOwnReason(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		for _, c := range []struct {
			reason  string
			congest func(*socket)
		}{
			{"loss", func(s *socket) { s.loss(1) }},
			{"loss", func(s *socket) { s.reduce(caCWR) }}, // a drop in the host's own queue
			{"ecn", (*socket).mark},
			{"timeout", (*socket).timeout},
		} {
			for _, memory := range []func(*socket){func(*socket) {}, withoutMemory} {
				s := load(t, name).stream(100*ms, memory)
				s.rounds(100 * ms)
				c.congest(s)
				s.wantExit(c.reason)
				s.reopen()
				s.loss(0)
				s.wantExit(c.reason)
			}
		}
	})
}

func TestAPresetSsthreshIsReachedExactlyAndIsItsOwnReason(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		for _, preset := range []uint32{5, 15, 77} {
			s := load(t, name).stream(100*ms, func(s *socket) { s.SndSsthresh = preset })
			for s.starting() {
				s.receive(4, 4, 100*ms)
				s.grow(4)
				s.write(bulk)
			}
			s.wantExit("ssthresh")
			s.wantWindow(max(preset, 10))
			s.wantSsthresh(preset)
		}
	})
}

func TestAnUndoneReductionResumesStartUp(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		loss, lossThenTimeout := func(s *socket) { s.loss(1) }, func(s *socket) { s.loss(1); s.timeout() }
		for _, congest := range []func(*socket){loss, (*socket).timeout, lossThenTimeout} {
			s := load(t, name).stream(100 * ms)
			s.swiftRound(100*ms, 2)
			before := s.SndCwnd
			congest(s)
			s.undo()
			s.swiftRound(100*ms, 2)
			s.wantPhase("slow_start")
			s.wantWindow(before * s.algorithm.Growth)
			s.wantCount("total.flows_resumed", 1)
			s.wantBalance()
		}
	})
}

func TestTheDetectorIsArmedAfterAnUndo(t *testing.T) {
	for name, reason := range map[string]string{"hystartpp": "delay", "hystart": "ack_train", "search": "plateau"} {
		tr := load(t, name).download(bottleneck{rtt: 100 * ms, bdp: 200, stretch: 2})
		tr.untilExit(30)
		tr.loss(1)
		tr.undo()
		if tr.untilExit(4000); tr.reason() != reason {
			t.Errorf("%s: reason %q at a window of %d", name, tr.reason(), tr.SndCwnd)
		}
	}
}

func TestStartUpRunsAgainAfterIdlenessOnlyIfAskedTo(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		for setting, phase := range map[string]string{"off": "avoidance", "on": "slow_start"} {
			s := load(t, name, "after_idle="+setting, "keep_window="+setting).stream(100*ms, window(100))
			s.mark()
			s.reopen()
			s.idle()
			s.write(bulk)
			s.wantPhase(phase)
			s.wantWindow(10)

			s.timeout()
			s.reopen()
			s.write(bulk)
			s.wantPhase("avoidance")
			s.wantBalance()
		}
	})
}

func TestAZeroedOrGarbledParameterMapMeansTheDefaults(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		run := func(h *host) uint32 {
			tr := h.download(bottleneck{rtt: 100 * ms, bdp: 100, stretch: 8})
			tr.untilExit(800)
			return tr.SndCwnd
		}
		want := run(load(t, name))
		for _, filler := range []byte{0, 0xff} {
			h := load(t, name)
			must(t, h.params.Put(uint32(0), bytes.Repeat([]byte{filler}, int(h.params.ValueSize()))))
			if got := run(h); got != want {
				t.Errorf("a map of %#x gives a window of %d; the defaults give %d", filler, got, want)
			}
			h.wantCount("failure.bad_parameters", 1)
		}
	})
}

func TestAFlowKeepsTheParametersThatItBeganWith(t *testing.T) {
	h := load(t, "hystartpp")
	old := h.stream(100 * ms)
	h.set("min_rtt_thresh=1s", "max_rtt_thresh=1s")
	for s, phase := range map[*socket]string{old: "css", h.stream(100 * ms): "slow_start"} {
		s.rounds(100*ms, 120*ms)
		s.wantPhase(phase)
	}
}

func TestAFlowWithoutMemoryRunsPlainSlowStartAndIsCounted(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		s := load(t, name).stream(100*ms, withoutMemory, func(s *socket) { s.SndSsthresh = 100 })
		s.rounds(100*ms, 150*ms, 200*ms)
		s.wantWindow(80)
		s.rounds(250 * ms)
		s.wantExit("ssthresh")
		s.wantCount("failure.no_memory", 1)
	})
}

func TestAnExitIsJudgedByTheBDPThatTheFlowGoesOnToMeasure(t *testing.T) {
	for verdict, preset := range map[string]uint32{"early": 20, "on_time": 60, "overshoot": 120} {
		tr := load(t, "classic").open(100*ms, func(s *socket) { s.SndSsthresh = preset }).over(bottleneck{rtt: 100 * ms, bdp: 40, stretch: 4})
		tr.write(bulk)
		tr.during(6 * second)
		tr.wantCount("verdict."+verdict, 1)
		tr.wantCount("outcome.ssthresh."+verdict, 1)
		tr.wantCount("total.lossy_overshoots", 0)
		if report := tr.report(); report.ExitCwnd != preset || report.BDP < 36 || report.BDP > 42 {
			t.Errorf("an exit at %d on a path of 40 is reported as %+v", preset, report)
		}
	}
}

func TestAValueIsCountedInTheFirstBucketThatHoldsIt(t *testing.T) {
	bounds := Bounds()
	for _, value := range []uint32{2, 3, 4, 5, 6, 7, 8, 9, 12, 13, 767, 768, 769, 1 << 20, 1<<20 + 1, 3<<29 + 1} {
		s := load(t, "classic").open(100*ms, window(value))
		s.loss(0)
		bucket, _ := slices.BinarySearch(bounds, uint64(value))
		c := s.counts()
		logSum := float64(c["histogram.exit_window.log_sum"]) / LogScale
		if c[fmt.Sprint("histogram.exit_window.", bounds[bucket])] != 1 || c["histogram.exit_window.sum"] != int64(value) ||
			math.Abs(logSum-math.Log2(float64(value))) > 0.02 {
			t.Errorf("%d was counted as %v", value, c)
		}
	}
}

func TestAPathUnderAMillisecondIsNotPaced(t *testing.T) {
	for rtt, want := range map[uint32]bool{ms - 1: false, ms: true} {
		tr := load(t, "hystartpp").download(bottleneck{rtt: rtt, bdp: 40, stretch: 2})
		if tr.untilExit(80); tr.paced() != want {
			t.Errorf("at an RTT of %d µs pacing is %t", rtt, tr.paced())
		}
	}
}

func TestATrickleDoesNotGrowTheWindowOnTheStrengthOfAnOldBurst(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		s := load(t, name).stream(100 * ms)
		s.rounds(100*ms, 100*ms)
		s.unsent = 0
		s.rounds(100 * ms)
		s.SndCwnd = 10 // Linux takes back a window that goes unused
		for range 20 {
			s.write(2)
			s.rounds(100 * ms)
		}
		s.wantPhase("slow_start")
		s.wantWindow(10)
	})
}

func TestNoAlgorithmGrowsMoreSlowlyThanLinuxAtTheEndOfAResponse(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		s := load(t, name).open(100*ms, func(s *socket) { s.TotalRetrans = 1 }) // so the first window is ten
		s.write(26)
		s.ack(10, 100*ms)
		s.ack(16, 100*ms)
		if s.SndCwnd < 36 || s.algorithm.Growth == 2 && s.SndCwnd != 36 {
			t.Errorf("the window is %d; Linux ends at 36", s.SndCwnd)
		}
	})
}

func TestThePaceIsNeverBelowThePathsRateWhateverTheHandshakeTook(t *testing.T) {
	const rtt, bdp = 40 * ms, 166
	forEachAlgorithm(t, func(t *testing.T, name string) {
		for _, handshake := range []uint32{rtt, second} {
			tr := load(t, name, "pacing=on").open(handshake).over(bottleneck{rtt: rtt, bdp: bdp, stretch: 2})
			tr.write(bulk)
			if gap := mss * second / max(uint64(tr.Hot.Rate)<<rateShift, 1); tr.paced() && gap > ms {
				t.Errorf("after a handshake of %d µs, the first segments are %d µs apart", handshake, gap)
			}
			for tr.starting() && tr.SndCwnd < 3*bdp && tr.report().Round < 8 {
				tr.next()
				if rate := uint64(tr.Hot.Rate) << rateShift; tr.paced() && rate < bdp*mss*second/rtt {
					t.Fatalf("a window of %d is paced at %d bytes a second", tr.SndCwnd, rate)
				}
			}
		}
	})
}

func TestALossBehindABurstsOwnQueueGetsNoVerdict(t *testing.T) {
	tr := load(t, "classic").download(bottleneck{rtt: 40 * ms, bdp: 66, stretch: 1})
	tr.untilExit(17)
	tr.loss(0)
	tr.reopen()
	tr.during(400 * ms)
	tr.close()
	tr.wantCount("verdict.on_time", 0)
	tr.wantCount("verdict.", 1)
}

func TestAFlowThatIsHeldBackTakesTheFastPathUntilALargerFlightComes(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		s := load(t, name).stream(100*ms, func(s *socket) { s.SndWnd = 30 * mss })
		for range 14 {
			s.rounds(100 * ms)
		}
		s.wantPhase("slow_start")
		if rests := name != "hystart"; s.resting() != rests || s.paced() { // Linux's HyStart sees every ACK
			t.Fatalf("resting is %t, and pacing is %t", s.resting(), s.paced())
		}
		before := s.SndCwnd
		s.SndWnd = 1 << 30
		s.write(bulk)
		s.rounds(100 * ms)
		if s.SndCwnd < 2*before {
			t.Errorf("a full round took the window from %d to %d", before, s.SndCwnd)
		}
	})
}

func TestAFlightThatASmallFixedSendBufferLimitsIsNotPaced(t *testing.T) {
	const fixed = 1
	for _, name := range pacersThatCut {
		for _, c := range []struct {
			locks uint8
			bytes int32
			paced bool
		}{{fixed, 40 * mss, false}, {0, 40 * mss, true}, {fixed, 200 * mss, true}} {
			tr := load(t, name).download(bottleneck{rtt: 60 * ms, bdp: 400, stretch: 2})
			tr.kernel.Sock.SkUserlocks, tr.kernel.Sock.SkSndbuf = c.locks, c.bytes
			for tr.SndCwnd < 300 {
				tr.next()
			}
			if tr.paced() != c.paced {
				t.Errorf("%s with %+v: paced is %t", name, c, tr.paced())
			}
			tr.pause(ms, false)
			if tr.write(bulk); tr.paced() != c.paced {
				t.Errorf("%s with %+v: once the flight has drained, paced is %t", name, c, tr.paced())
			}
		}
	}
}

// A receiver would sit on the ACK of the lone segment that odd bursts leave over.
func TestPacedBurstsAreEven(t *testing.T) {
	for _, name := range []string{"glide", "hystartpp", "rapidstart", "search"} {
		for _, path := range []bottleneck{{rtt: 100 * ms, bdp: 500, stretch: 2}, {rtt: 2200, bdp: 36, stretch: 2}} {
			tr, odd := load(t, name).download(path), 0
			for ; tr.starting() && tr.SndCwnd < 1500; tr.next() {
				least := tr.call(replayed.RawHookHOOK_SEND, 0)
				if !tr.paced() {
					continue
				}
				odd += int(tr.kernelsBurst() % 2)
				if burst := max(least, tr.kernelsBurst(), 2); burst%2 == 1 && burst < tr.kernel.Sock.SkGsoMaxSize/mss {
					t.Fatalf("%s sends bursts of %d at a window of %d", name, burst, tr.SndCwnd)
				}
			}
			if odd == 0 {
				t.Errorf("on %+v, %s never paced at a rate for which the kernel's bursts are odd", path, name)
			}
		}
	}
}

func TestNoBurstIsLargerThanTheDeviceTakes(t *testing.T) {
	const most = 8
	forEachAlgorithm(t, func(t *testing.T, name string) {
		tr := load(t, name).open(100 * ms).over(bottleneck{rtt: 100 * ms, bdp: 2000, stretch: 8})
		tr.kernel.Sock.SkGsoMaxSize = most * mss
		for tr.write(bulk); tr.starting() && tr.SndCwnd < 4000; tr.next() {
			if burst := tr.call(replayed.RawHookHOOK_SEND, 0); burst > most {
				t.Fatalf("bursts of %d at a window of %d", burst, tr.SndCwnd)
			}
		}
	})
}
