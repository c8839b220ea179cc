package bpf

import (
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"ssctl/internal/testing/kerneltest"
)

func forEachSearchVersion(t *testing.T, test func(t *testing.T, version string)) {
	for _, version := range []string{"version=2", "version=4"} {
		t.Run(version, func(t *testing.T) { test(t, version) })
	}
}

func TestSearchGivesTheDraftsWorkedExample(t *testing.T) {
	rising, level := []uint32{1, 2, 4, 8, 16, 16}, []uint32{1, 2, 4, 8, 16, 16, 16, 16, 16}
	for _, c := range []struct {
		delivered     []uint32 // in each RTT
		now, expected uint64
		thresh, phase string
	}{
		{rising, 44, 60, "0.266", "avoidance"},
		{rising, 44, 60, "0.267", "slow_start"},
		{level, 64, 128, "0.5", "avoidance"},
		{level, 64, 128, "0.501", "slow_start"},
	} {
		s := load(t, "search", "version=2", "window_factor=4", "w=4", "thresh="+c.thresh).stream(100 * ms)
		for _, segments := range append(c.delivered, 1) {
			s.now += 100 * ms
			s.ack(segments, 100*ms)
		}
		s.wantPhase(c.phase)
		if now, expected := s.variable("now_bytes"), s.variable("expected_bytes"); now != c.now*mss || expected != c.expected*mss {
			t.Errorf("%v: compared %d with %d bytes", c.delivered, now, expected)
		}
	}
}

// With the weights of the draft's listing, version 2 leaves the largest of these paths at a third of its BDP.
func TestSearchLeavesAfterThePathIsFullAndWithinTenBDPs(t *testing.T) {
	forEachSearchVersion(t, func(t *testing.T, version string) {
		for _, bdp := range []uint32{100, 830, 3000} {
			tr := load(t, "search", version).download(bottleneck{rtt: 100 * ms, bdp: bdp, stretch: bdp / 50})
			tr.untilExit(10 * bdp)
			tr.wantExit("plateau")
			if tr.SndCwnd < bdp {
				t.Errorf("left a path of %d segments at %d", bdp, tr.SndCwnd)
			}
		}
	})
}

func TestSearchTakesNoBurstsUnderJitterForAPlateau(t *testing.T) {
	const bdp = 2500
	for phase := range 8 {
		h := load(t, "search")
		tr := h.open(600 * ms).over(bottleneck{rtt: 600 * ms, bdp: bdp, stretch: 2})
		tr.noise = func() uint64 { return uint64(90 * ms * (1 + math.Sin(float64(tr.lastDue)/(300*ms)+float64(phase)))) }
		tr.write(bulk)
		if tr.untilExit(bdp / 2); !tr.starting() {
			t.Errorf("phase %d: left at %d with a BDP of %d", phase, tr.SndCwnd, bdp)
		}
	}
}

func TestSearchDecidesDespiteAWrongHandshakeRTT(t *testing.T) {
	forEachSearchVersion(t, func(t *testing.T, version string) {
		for _, handshake := range []uint32{10 * ms, second, 0} {
			tr := load(t, "search", version).open(handshake).over(bottleneck{rtt: 100 * ms, bdp: 200, stretch: 4})
			tr.write(bulk)
			tr.untilExit(20 * 200)
			tr.wantExit("plateau")
			if tr.SndCwnd < 200 {
				t.Errorf("after a handshake of %d µs it left at %d segments", handshake, tr.SndCwnd)
			}
		}
	})
}

// With the draft's 15 extra bins, the RTT outgrows them while the check is blocked, and it never runs.
func TestSearchDecidesBehindTwentyBDPsOfBufferAfterTheReceiverHeldItBack(t *testing.T) {
	forEachSearchVersion(t, func(t *testing.T, version string) {
		tr := load(t, "search", version).download(bottleneck{rtt: 100 * ms, bdp: 40, stretch: 2})
		tr.untilExit(4 * 40)
		tr.SndWnd = 100 * mss
		tr.during(100 * ms)
		tr.SndWnd = 1 << 30
		tr.untilExit(21 * 40)
		tr.wantExit("plateau")
	})
}

func TestSearchCountsSkippedChecksOnceTheRTTHasOutgrownItsBins(t *testing.T) {
	path := bottleneck{rtt: 100 * ms, bdp: 100, stretch: 4}
	tr := load(t, "search", "extra_bins=6", "shrink_window=off").download(path)
	tr.untilExit(2000)
	tr.wantPhase("slow_start")
	if tr.counts()["action.search_skip"] == 0 {
		t.Error("no skipped check was counted")
	}
	tr = load(t, "search", "extra_bins=12", "shrink_window=on").download(path)
	tr.untilExit(2000)
	tr.wantExit("plateau")
}

func TestSearchDrainsByOneSegmentForThreeAcknowledged(t *testing.T) {
	tr := load(t, "search", "drain=on").download(bottleneck{rtt: 100 * ms, bdp: 100, stretch: 3})
	tr.untilExit(2000)
	tr.wantPhase("drain")
	// Three bins are 1.05 RTTs.
	if target := uint32(105 * 5 / 4); tr.SndSsthresh < target-5 || tr.SndSsthresh > target+5 {
		t.Fatalf("the drain aims at %d; want about %d", tr.SndSsthresh, target)
	}
	for want := tr.SndCwnd - 2; want > tr.SndSsthresh; want -= 2 {
		tr.next()
		tr.wantWindow(want)
	}
	tr.next()
	tr.wantPhase("avoidance")
	tr.wantWindow(tr.SndSsthresh)
}

func TestSearchFollowsAModelOfTheDraftsOnEveryACK(t *testing.T) {
	kerneltest.Require(t)
	exits := 0
	rapid.Check(t, func(t *rapid.T) {
		h := newHost(t, "search", drawCount(t, "interpolate", 0, 1), drawCount(t, "rollback", 0, 1),
			drawCount(t, "shrink_window", 0, 1), drawCount(t, "drain", 0, 1), drawCount(t, "drain_bins", 1, 8),
			drawCount(t, "window_factor", 2, 5), drawCount(t, "w", 4, 20), drawCount(t, "extra_bins", 4, 44),
			fmt.Sprint("version=", rapid.SampledFrom([]int{2, 4}).Draw(t, "version")),
			"thresh="+rapid.SampledFrom([]string{"auto", "0.15", "0.45"}).Draw(t, "thresh"))
		rtt := rapid.SampledFrom([]uint32{100 * ms, 600 * ms, 7 * ms, 300}).Draw(t, "rtt")
		tr := h.download(bottleneck{rtt: rtt, bdp: rapid.Uint32Range(20, 150).Draw(t, "bdp"), stretch: rapid.Uint32Range(2, 8).Draw(t, "stretch")})

		model, difference := &searchModel{Values: h.values}, 0.0
		model.start(h.now, uint64(rtt), searchBin{acked: 1})
		tr.watch = func(segments, rtt uint32) {
			difference = model.ack(h.now, uint64(rtt), searchBin{
				acked: float64(tr.BytesAcked + uint64(segments)*mss), sent: float64(tr.BytesSent),
				heldBack: tr.unsent == 0 && tr.InFlight < tr.SndCwnd,
			})
		}
		for acks := 0; acks < 400 && tr.starting(); acks++ {
			if acks%40 == 20 {
				tr.disturb(t)
			}
			if len(tr.flight) == 0 {
				tr.write(bulk)
			}
			cwnd := tr.SndCwnd
			tr.next()
			if uint64(cwnd) < tr.variable("least_cwnd") {
				difference = 0
			}
			// The programs count whole bytes, so either answer is right at the very threshold.
			if due := difference >= model.thresh(); due == tr.starting() && !(math.Abs(difference-model.thresh()) < 1e-4) {
				t.Fatalf("in phase %s at a difference of %f", tr.phase(), difference)
			}
			if !tr.starting() {
				tr.wantExit("plateau")
				tr.wantSsthresh(model.threshold(cwnd, 10))
				exits++
			}
		}
		h.wantCount("action.search_skip", model.skips)
		h.wantCount("action.search_reset", model.resets)
	})
	if exits == 0 {
		t.Error("no sequence found a plateau")
	}
}

// disturb may stall the ACKs, change the path's RTT or let the application run dry.
func (tr *transfer) disturb(t *rapid.T) {
	switch rapid.IntRange(0, 9).Draw(t, "disturbance") {
	case 9:
		tr.now += uint64(tr.rtt) * rapid.Uint64Range(1, 6).Draw(t, "stall")
	case 8:
		tr.rtt = max(tr.rtt*rapid.Uint32Range(1, 8).Draw(t, "RTT in quarters")/4, 100)
	case 7:
		tr.write(0)
	default:
		tr.write(bulk)
	}
}
