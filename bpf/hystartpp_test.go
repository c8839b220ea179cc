package bpf

import (
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"ssctl/internal/testing/kerneltest"
)

func TestHyStartPPGivesTheResultsThatOtherImplementationsAgreeOn(t *testing.T) {
	for _, vector := range []struct {
		rounds           []uint32 // each one's least RTT, in milliseconds
		phase            string
		entries, resumed int64
	}{
		{[]uint32{100, 120}, "css", 1, 0},
		{[]uint32{10, 15}, "css", 1, 0},
		{[]uint32{40, 46}, "css", 1, 0},
		{[]uint32{200, 218}, "css", 1, 0},
		{[]uint32{112, 126}, "css", 1, 0},
		{[]uint32{100, 105}, "slow_start", 0, 0},
		{[]uint32{100, 112}, "slow_start", 0, 0},
		{[]uint32{40, 42}, "slow_start", 0, 0},
		{[]uint32{10, 13}, "slow_start", 0, 0},
		{[]uint32{200, 215}, "slow_start", 0, 0},
		{[]uint32{100, 120, 110}, "slow_start", 1, 1},
		{[]uint32{50, 100, 80}, "slow_start", 1, 1},
	} {
		t.Run(fmt.Sprint(vector.rounds), func(t *testing.T) {
			s := load(t, "hystartpp").stream(vector.rounds[0] * ms)
			for _, rtt := range vector.rounds {
				s.rounds(rtt * ms)
			}
			s.wantPhase(vector.phase)
			s.wantCount("action.css_entry", vector.entries)
			s.wantCount("action.css_resumption", vector.resumed)
		})
	}
}

func TestHyStartPPJudgesARoundAtItsEighthSample(t *testing.T) {
	s := load(t, "hystartpp").stream(100 * ms)
	s.rounds(100 * ms)
	s.acks(7, 120*ms)
	s.acks(3, 0) // ACKs without a sample do not count
	s.wantPhase("slow_start")
	s.acks(1, 120*ms)
	s.wantPhase("css")
}

// inCSS returns a flow at the end of the round in which it entered CSS, at 120 ms.
func inCSS(t *testing.T) *socket {
	t.Helper()
	s := load(t, "hystartpp").stream(100 * ms)
	s.rounds(100*ms, 120*ms)
	s.wantPhase("css")
	return s
}

func TestCSSEndsAfterFiveRoundsThePartialFirstIncluded(t *testing.T) {
	s := inCSS(t)
	s.rounds(120*ms, 120*ms, 120*ms, 120*ms)
	s.wantPhase("css")
	cwnd := s.SndCwnd
	s.ack(1, 120*ms)
	s.wantExit("delay")
	s.wantSsthresh(cwnd)
}

func TestCSSAddsOneSegmentForFour(t *testing.T) {
	s := inCSS(t)
	s.wantWindow(20 + 8 + 12/4)
	s.acks(3, 120*ms)
	s.wantWindow(31)
	s.acks(1, 120*ms)
	s.wantWindow(32)
}

func TestOneACKAddsAtMostEightSegmentsUnlessTheFlowIsPaced(t *testing.T) {
	for _, c := range []struct {
		pacing string
		fq     bool
		want   uint32
	}{{"off", false, 108}, {"on", false, 200}, {"off", true, 200}} {
		s := load(t, "hystartpp", "pacing="+c.pacing).stream(100*ms, window(100), func(s *socket) { s.PacedByOthers = c.fq })
		s.ack(100, 100*ms)
		s.wantWindow(c.want)
	}
}

func TestALateLowSampleStillLowersTheRoundsMinimum(t *testing.T) {
	s := load(t, "hystartpp").stream(90 * ms)
	s.acks(8, 90*ms)
	s.acks(2, 60*ms)
	s.wantPhase("slow_start")
	s.rounds(70 * ms) // above 60, though below 90
	s.wantPhase("css")

	s.acks(20, 70*ms)
	s.wantPhase("css")
	s.acks(1, 69*ms)
	s.wantPhase("slow_start")
}

func TestASecondEntryIntoCSSGetsFiveFreshRounds(t *testing.T) {
	s := inCSS(t)
	s.rounds(120*ms, 120*ms, 100*ms)
	s.wantPhase("slow_start")
	s.rounds(120*ms, 120*ms, 120*ms, 120*ms, 120*ms)
	s.wantPhase("css")
	s.wantCount("action.css_entry", 2)
	s.ack(1, 120*ms)
	s.wantExit("delay")
}

func TestLossOrECNInCSSEndsStartUpOnce(t *testing.T) {
	for reason, congest := range map[string]func(*socket){"loss": func(s *socket) { s.loss(1) }, "ecn": (*socket).mark} {
		s := inCSS(t)
		congest(s)
		s.receive(0, s.InFlight, 120*ms)
		s.wantSsthresh(map[string]uint32{"loss": 20, "ecn": 21}[reason]) // 0.7 of what got through of 31
		s.reopen()
		s.rounds(100*ms, 100*ms)
		congest(s)
		s.wantExit(reason)
	}
}

func TestATimeoutInCSSLeavesPlainSlowStart(t *testing.T) {
	s := inCSS(t)
	s.timeout()
	s.reopen()
	s.write(bulk)
	s.rounds(100*ms, 150*ms, 200*ms, 250*ms)
	s.wantWindow(16)
	s.wantExit("timeout")
}

func TestLowCwndPostponesTheDelayTest(t *testing.T) {
	s := load(t, "hystartpp", "low_cwnd=50").stream(100 * ms)
	s.rounds(100*ms, 120*ms)
	s.acks(10, 140*ms)
	s.wantPhase("slow_start")
	s.acks(1, 140*ms)
	s.wantPhase("css")
}

func TestLimitedSlowStartAddsAQuarterOfSsthreshEachRoundUntilLoss(t *testing.T) {
	s := load(t, "hystartpp", "mode=lss").stream(100*ms, window(193))
	s.rounds(100 * ms)
	s.acks(15, 120*ms)
	s.wantExit("delay")
	s.wantPhase("lss")
	s.wantSsthresh(393)
	for range 4 {
		before := s.SndCwnd
		s.rounds(120 * ms)
		// The step shrinks as the window grows within the round.
		if added := s.SndCwnd - before; added < 393/4*85/100 || added > 393/4 {
			t.Errorf("a round added %d to a window of %d", added, before)
		}
	}
	s.loss(1)
	s.wantPhase("avoidance")
	s.wantExit("delay")
}

func TestLimitedSlowStartIsNeverSlowerThanCongestionAvoidance(t *testing.T) {
	s := load(t, "hystartpp", "mode=lss", "lss_divisor=0.001").stream(100 * ms)
	s.rounds(100*ms, 120*ms, 120*ms)
	before := s.SndCwnd
	s.rounds(120*ms, 120*ms, 120*ms)
	s.wantPhase("lss")
	s.wantWindow(before + 3)
}

// rfc9406 is section 4.2 of the RFC. Its window has fractions, as one in bytes would.
type rfc9406 struct {
	Values
	limit                        float64
	cwnd                         float64
	windowEnd                    uint64
	last, current, baseline      float64
	samples, completeRoundsOfCSS uint32
	phase                        string
}

func newRFC9406(values Values, cwnd uint32, paced bool) *rfc9406 {
	inf := math.Inf(1)
	m := &rfc9406{Values: values, cwnd: float64(cwnd), last: inf, current: inf, baseline: inf, phase: "slow_start"}
	if m.limit = float64(values["l"]); paced {
		m.limit = float64(values["l_paced"])
	}
	if m.limit == 0 {
		m.limit = inf
	}
	return m
}

// ack takes segment numbers: the next one expected, and the next one to be sent.
func (m *rfc9406) ack(una, nxt uint64, n, rtt uint32) {
	if una > m.windowEnd {
		m.windowEnd, m.last, m.current, m.samples = nxt, m.current, math.Inf(1), 0
		if m.completeRoundsOfCSS++; m.phase == "css" && m.completeRoundsOfCSS == m.Values["css_rounds"] {
			m.phase = "avoidance"
			return
		}
	}
	if rtt != 0 {
		m.current = min(m.current, float64(rtt))
		m.samples++
	}
	enough, counted := m.samples >= m.Values["n_rtt_sample"], min(float64(n), m.limit)
	if m.phase == "css" {
		m.cwnd += counted / float64(m.Values["css_growth_divisor"])
		if enough && m.current < m.baseline {
			m.phase = "slow_start"
		}
		return
	}
	before := m.cwnd
	m.cwnd += counted
	share := math.Floor(m.last / float64(m.Values["min_rtt_divisor"]))
	thresh := max(float64(m.Values["min_rtt_thresh"]), min(share, float64(m.Values["max_rtt_thresh"])))
	switch {
	case !enough || math.IsInf(m.last, 1) || m.current < m.last+thresh || before+1e-6 < float64(m.Values["low_cwnd"]):
	case m.Values["mode"] == 1:
		m.phase, m.cwnd = "lss", before
	default:
		m.phase, m.baseline, m.completeRoundsOfCSS = "css", m.current, 0
	}
}

func (m *rfc9406) window() uint32 { return uint32(m.cwnd + 1e-6) }

func TestHyStartPPFollowsAModelOfTheRFCOnEveryACK(t *testing.T) {
	kerneltest.Require(t)
	seen := map[string]bool{}
	rapid.Check(t, func(t *rapid.T) {
		h := newHost(t, "hystartpp", drawCount(t, "min_rtt_thresh", 1, 8)+"ms", drawCount(t, "max_rtt_thresh", 8, 30)+"ms",
			drawCount(t, "min_rtt_divisor", 1, 16), drawCount(t, "n_rtt_sample", 1, 10), drawCount(t, "css_growth_divisor", 2, 16),
			drawCount(t, "css_rounds", 1, 6), drawCount(t, "l", 0, 10), drawCount(t, "l_paced", 0, 50), drawCount(t, "pacing", 0, 1),
			drawCount(t, "low_cwnd", 0, 64), "mode="+rapid.SampledFrom([]string{"css", "lss"}).Draw(t, "mode"),
			"lss_divisor="+rapid.SampledFrom([]string{"0.25", "0.5", "0.125"}).Draw(t, "lss_divisor"))
		initial := rapid.SampledFrom([]uint32{10, 2, 4, 32}).Draw(t, "initial window")
		rtt := rapid.Uint32Range(1, 300).Draw(t, "rtt") * ms
		s, model := h.stream(rtt, window(initial)), newRFC9406(h.values, initial, h.values["pacing"] == on)

		for trains := 0; trains < 60 && s.starting() && s.SndCwnd < 50_000; trains++ {
			rtt = uint32(max(int(rtt)+rapid.IntRange(-6, 12).Draw(t, "change")*ms, ms))
			sample := rapid.SampledFrom([]uint32{rtt, rtt, rtt, 0}).Draw(t, "sample")
			size := max(s.InFlight/rapid.Uint32Range(1, 40).Draw(t, "ACKs in a flight"), 1)
			for i := 0; i < 10 && s.starting(); i++ {
				model.ack(s.BytesAcked/mss+uint64(size), s.BytesSent/mss, size, sample)
				s.receive(size, size, sample)
				s.wantPhase(model.phase)
				if !s.starting() {
					s.wantSsthresh(model.window())
					break
				}
				s.grow(size)
				s.wantWindow(model.window())
				s.write(bulk)
			}
		}
		seen[s.phase()] = true
		if s.phase() == "lss" {
			checkLimitedSlowStart(t, s)
		}
	})
	if !seen["avoidance"] && !seen["lss"] {
		t.Error("no sequence left slow start")
	}
}

// checkLimitedSlowStart holds the growth against RFC 3742's, where that is faster than congestion avoidance.
func checkLimitedSlowStart(t *rapid.T, s *socket) {
	step := float64(s.values["lss_divisor"]) / one * float64(s.SndSsthresh)
	for want := float64(s.SndCwnd); step >= 4 && s.SndCwnd < 2*s.SndSsthresh; {
		s.write(bulk)
		size := max(s.InFlight/rapid.Uint32Range(1, 8).Draw(t, "ACKs in a flight"), 1)
		want += float64(size) * step / float64(s.SndCwnd)
		s.ack(size, 100*ms)
		if math.Abs(float64(s.SndCwnd)-want) > 2 {
			t.Fatalf("Limited Slow Start has reached %d; want %.1f", s.SndCwnd, want)
		}
	}
}

func TestInCSSAWindowStaysWithinAQuarterAboveTheFlight(t *testing.T) {
	s := inCSS(t)
	s.unsent = 0
	s.rounds(120 * ms)
	before := s.SndCwnd
	for range 3 {
		s.write(int(before * 3 / 4))
		s.rounds(120 * ms)
	}
	s.wantPhase("css")
	s.wantWindow(before)
}
