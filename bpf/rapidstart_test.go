package bpf

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"ssctl/internal/testing/kerneltest"
)

// wantPacing checks that the flow spreads a window over an RTT.
func (s *socket) wantPacing(segments, rtt uint32) {
	s.t.Helper()
	if want := uint64(segments) * mss * second / uint64(rtt) >> rateShift; !s.paced() || uint64(s.Hot.Rate) != want {
		s.t.Fatalf("pacing is %t at a rate of %d; want %d", s.paced(), s.Hot.Rate, want)
	}
}

func (s *socket) wantBurst(segments uint32) {
	s.t.Helper()
	if s.burst != segments {
		s.t.Fatalf("%d segments of the first window left at once; want %d", s.burst, segments)
	}
}

func TestRapidStartPacesTwoInitialWindowsOverOneRTTEvenWithPacingOff(t *testing.T) {
	s := load(t, "rapidstart", "pacing=off").open(100 * ms)
	s.write(1)
	s.rounds(100 * ms)
	s.write(bulk)
	s.wantWindow(20)
	s.wantBurst(10)
	s.wantPacing(20, 100*ms)
	s.ack(1, 100*ms)
	if s.paced() {
		t.Error("still paced after the first flight")
	}
}

func TestRapidStartKeepsTheUsualFirstWindowWithoutACleanHandshake(t *testing.T) {
	load(t, "rapidstart").stream(0).wantWindow(10)
	load(t, "rapidstart").stream(100*ms, func(s *socket) { s.TotalRetrans = 1 }).wantWindow(10)
	load(t, "rapidstart", "first_window=1").stream(100 * ms).wantWindow(10)
}

func TestRapidStartTriplesUpToTheLesserBoundAndDoublesAboveIt(t *testing.T) {
	for _, c := range []struct{ least, floor, want uint32 }{
		{100 * ms, 104 * ms, 180}, {100 * ms, 104*ms + 1, 120}, {20 * ms, 22 * ms, 180}, {20 * ms, 22*ms + 1, 120},
	} {
		s := load(t, "rapidstart").stream(c.least)
		s.rounds(c.least)
		s.wantWindow(60)
		s.rounds(c.floor)
		s.wantWindow(c.want)
		s.ack(1, c.least)
		s.wantWindow(c.want + 2)
		s.wantCount("action.round_2x", int64(180-c.want)/60)
		s.wantCount("action.round_", 2)
	}
}

func TestRapidStartsGrowthFollowsAModelOfTheDraftOnEveryACK(t *testing.T) {
	kerneltest.Require(t)
	rapid.Check(t, func(t *rapid.T) {
		h := newHost(t, "rapidstart", drawCount(t, "rtt_margin", 0, 10)+"ms",
			"rtt_factor="+rapid.SampledFrom([]string{"1.1", "1", "1.5"}).Draw(t, "rtt_factor"))
		base := rapid.Uint32Range(15, 200).Draw(t, "rtt") * ms
		s := h.stream(base + 2*ms)
		type sample struct{ at, rtt uint64 }
		var samples []sample
		floor := func(span uint64) float64 {
			least := math.Inf(1)
			for _, sample := range samples {
				if h.now-sample.at <= span {
					least = min(least, float64(sample.rtt))
				}
			}
			return least
		}
		for range 60 {
			h.now += rapid.Uint64Range(0, 8).Draw(t, "gap in sixteenths") * uint64(base) / 16
			rtt, size := base+rapid.Uint32Range(0, 30).Draw(t, "queue")*ms, rapid.Uint32Range(1, 8).Draw(t, "segments")
			samples = append(samples, sample{h.now, uint64(rtt)})
			before := s.SndCwnd
			s.ack(size, rtt)

			least := uint64(s.MinRttUs)
			bound := float64(min(least+uint64(h.values["rtt_margin"]), least*uint64(h.values["rtt_factor"])/one))
			// Samples are forgotten a quarter of an RTT at a time, so those in the oldest quarter may count or not.
			mayTriple, mayDouble := floor(least) <= bound, floor(least/4*3) > bound
			if added := s.SndCwnd - before; (!mayTriple || added != 2*size) && (!mayDouble || added != size) {
				t.Fatalf("%d segments added %d, at a floor of %.0f and a bound of %.0f", size, added, floor(least), bound)
			}
		}
	})
}

func TestRapidStartsRecoveryGivesTheWorkedExample(t *testing.T) {
	for _, c := range []struct {
		avoidance    string
		entry, final uint32
	}{{"cubic", 270, 140}, {"reno", 250, 100}} {
		s := load(t, "rapidstart", "avoidance="+c.avoidance).stream(100*ms, window(300))
		s.loss(0)
		s.wantPhase("recovery")
		s.wantSsthresh(c.entry)
		for range 100 {
			s.lose(1)
			s.receive(0, 2, 100*ms)
		}
		s.reopen()
		s.wantPhase("avoidance")
		s.wantSsthresh(c.final)
		if s.plateau != 200 {
			t.Errorf("CUBIC's plateau is %d; want the 200 segments that got through", s.plateau)
		}
		s.wantExit("loss")
	}
}

func TestRapidStartsRecoveryFollowsAModelOfTheDraftOnEveryACK(t *testing.T) {
	kerneltest.Require(t)
	rapid.Check(t, func(t *rapid.T) {
		avoidance := rapid.SampledFrom([]string{"cubic", "reno"}).Draw(t, "avoidance")
		first := 10 * rapid.Uint32Range(1, 10_000).Draw(t, "window in tens")
		s := newHost(t, "rapidstart", "avoidance="+avoidance, "first_window=1").stream(100*ms, window(first))
		if rapid.Bool().Draw(t, "ECN") {
			s.mark()
		} else {
			s.loss(0)
		}
		beta := map[string]float64{"cubic": 0.7, "reno": 0.5}[avoidance]
		a := 2 * (1 - beta) / 3
		cwnd := (beta + a) * float64(first)
		for s.InFlight > 0 {
			s.wantPhase("recovery")
			lost := rapid.Uint32Range(0, s.InFlight).Draw(t, "lost")
			s.lose(lost)
			delivered := rapid.Uint32Range(min(1, s.InFlight), s.InFlight).Draw(t, "delivered")
			s.receive(0, delivered, 100*ms)
			cwnd -= a*float64(delivered) + (beta+a)*float64(lost)
			if want := max(cwnd, beta*float64(first)/3, beta*10); math.Abs(float64(s.SndSsthresh)-want) > 1 {
				t.Fatalf("the recovery aims at %d; want %.1f", s.SndSsthresh, want)
			}
		}
		s.reopen()
		s.wantPhase("avoidance")
	})
}

func TestATimeoutEndsRapidStartsRecovery(t *testing.T) {
	s := load(t, "rapidstart").stream(100*ms, window(300))
	s.loss(10)
	s.timeout()
	s.wantPhase("avoidance")
	s.wantWindow(1)
	s.wantExit("loss")
	// Nothing got through, and the slow start that follows must not aim at the window that overshot.
	s.wantSsthresh(70)
}

func TestRapidStartLeavesByTheDetectorThatItIsGiven(t *testing.T) {
	for exit, reason := range map[string]string{"hystartpp": "delay", "search": "plateau", "none": ""} {
		tr := load(t, "rapidstart", "exit="+exit).download(bottleneck{rtt: 100 * ms, bdp: 200, stretch: 4})
		if tr.untilExit(20 * 200); tr.reason() != reason || tr.SndCwnd < 200 {
			t.Errorf("exit=%s: reason %q at a window of %d", exit, tr.reason(), tr.SndCwnd)
		}
	}
}
