package bpf

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"

	"ssctl/bpf/internal/replayed"
	"ssctl/internal/testing/kerneltest"
)

// train is a round of a flight that the bottleneck returns in pairs, gap apart.
func (s *socket) train(rtt, gap uint32) {
	s.now += uint64(rtt)
	for i := range s.InFlight / 2 {
		s.now += uint64(gap)
		s.ack(2, rtt+i*gap*2/3)
	}
}

func TestGlidePacesTheSecondHalfOfItsFirstWindow(t *testing.T) {
	for rtt, spread := range map[uint32]uint32{20 * ms: 10 * ms, 8 * ms: 7 * ms} {
		s := load(t, "glide", "pacing=off").stream(rtt)
		s.wantWindow(20)
		s.wantBurst(10)
		s.wantPacing(10, spread)
	}

	load(t, "glide").stream(100*ms, func(s *socket) { s.TotalRetrans = 1 }).wantWindow(10)
	load(t, "glide", "first_window=1").stream(100 * ms).wantWindow(10)
}

func TestGlideTriplesAndThenStopsAtItsHeadroomAboveTheBDP(t *testing.T) {
	kerneltest.Require(t)
	rapid.Check(t, func(t *rapid.T) {
		headroom := rapid.Uint32Range(15, 50).Draw(t, "headroom in percent")
		path := bottleneck{
			rtt:     rapid.Uint32Range(20, 600).Draw(t, "rtt") * ms,
			bdp:     rapid.Uint32Range(100, 400).Draw(t, "bdp"),
			stretch: rapid.Uint32Range(1, 2).Draw(t, "stretch"),
		}
		tr := newHost(t, "glide", fmt.Sprintf("headroom=0.%d", headroom)).download(path)
		tr.during(path.rtt * 3 / 2)
		tr.wantWindow(60)
		tr.untilExit(10 * path.bdp)
		tr.wantExit("plateau")
		want := path.bdp * (100 + headroom) / 100
		if tr.SndCwnd < want*95/100 || tr.SndCwnd > want*110/100 || tr.plateau != tr.SndCwnd {
			t.Fatalf("left at %d, with CUBIC's plateau at %d; want both near %d", tr.SndCwnd, tr.plateau, want)
		}
	})
}

func TestGlideNeverLeavesEarlyUnderNoise(t *testing.T) {
	const bdp = 300
	for seed := range uint64(10) {
		dice := rand.New(rand.NewPCG(seed, 0))
		tr := load(t, "glide").download(bottleneck{
			rtt: 80 * ms, bdp: bdp, stretch: 2, noise: func() uint64 { return dice.Uint64N(20 * ms) },
		})
		tr.untilExit(10 * bdp)
		tr.wantExit("plateau")
		if tr.SndCwnd < bdp || tr.SndCwnd > 2*bdp*(80+20)/80 { // It doubles until a queue shows above the noise.
			t.Errorf("seed %d: left at %d with a BDP of %d", seed, tr.SndCwnd, bdp)
		}
	}
}

func TestGlidesCeilingRisesAgainWithThePath(t *testing.T) {
	tr := load(t, "glide").download(bottleneck{rtt: 100 * ms, bdp: 100, stretch: 2})
	tr.during(350 * ms)
	if ceiling := tr.variable("ceiling"); uint64(tr.SndCwnd) < ceiling || tr.SndCwnd > 130 {
		t.Fatalf("a window of %d under a ceiling of %d; want it held near 115", tr.SndCwnd, ceiling)
	}
	tr.bdp = 600
	tr.untilExit(6000)
	tr.wantExit("plateau")
	if tr.SndCwnd < 600 {
		t.Errorf("left at %d, below the new BDP", tr.SndCwnd)
	}
}

func TestGlidePacesOnlyAWindowThatWouldOverfillItsHeadroom(t *testing.T) {
	const rtt, bdp = 100 * ms, 2000
	s := load(t, "glide").stream(rtt)
	s.train(rtt, 2*rtt/bdp)
	if s.paced() {
		t.Fatalf("a window of %d is paced on a path of %d", s.SndCwnd, bdp)
	}
	for range 3 {
		s.train(rtt, 2*rtt/bdp)
	}
	s.wantWindow(1620)
	// The bottleneck needs 81 ms for that window, and half of the headroom is 7.5 ms, of which bursts make 5.
	got, want := uint64(s.Hot.Rate)<<rateShift, uint64(1620*mss*second/78_500)
	if !s.paced() || got < want*98/100 || got > want*102/100 {
		t.Errorf("pacing is %t at %d bytes a second; want %d", s.paced(), got, want)
	}
}

func TestGlidesBurstsStayWithinWhatTheBufferHasHeldAndAThirdOfTheHeadroom(t *testing.T) {
	const rtt, bdp = 100 * ms, 400
	tr := load(t, "glide").download(bottleneck{rtt: rtt, bdp: bdp, stretch: 2})
	var held, largest uint32
	tr.watch = func(_, sample uint32) { held = max(held, (sample-rtt)*bdp/rtt+1) }
	for tr.starting() {
		// The kernel's own bursts need no evidence, nor the segment that makes them even.
		if burst := tr.call(replayed.RawHookHOOK_SEND, 0); burst > tr.kernelsBurst()+1 {
			if largest = max(largest, burst); burst > held {
				t.Fatalf("bursts of %d, though the buffer has held only %d", burst, held)
			}
		}
		tr.next()
	}
	if want := uint32(bdp * 15 / 300); largest < want-2 || largest > want {
		t.Errorf("the largest burst was %d; want %d", largest, want)
	}
	if burst := tr.call(replayed.RawHookHOOK_SEND, 0); burst != 0 {
		t.Errorf("after the exit it still asks for bursts of %d", burst)
	}
}

func TestGlideTakesNoCeilingFromATrainThatBuiltNoQueue(t *testing.T) {
	s := load(t, "glide").stream(100 * ms)
	for range 4 {
		flight := s.InFlight
		for range flight {
			s.now += 100 * ms / uint64(flight)
			s.ack(1, 100*ms)
		}
		if s.SndCwnd < 2*flight || s.paced() {
			t.Fatalf("a flight of %d left a window of %d; pacing is %t", flight, s.SndCwnd, s.paced())
		}
	}
}

func TestANoisyTrickleNeitherLimitsNorPacesTheResponseThatFollows(t *testing.T) {
	const rtt, bdp = 30 * ms, 750
	for seed := range uint64(100) {
		dice := rand.New(rand.NewPCG(seed, 1))
		tr := load(t, "glide").open(rtt).over(bottleneck{rtt: rtt, bdp: bdp, noise: func() uint64 { return dice.Uint64N(2 * ms) }})
		for range 50 {
			tr.write(1)
			tr.during(2 * ms)
		}
		first := tr.SndCwnd
		tr.write(bulk)
		if tr.during(7 * rtt / 2); tr.SndCwnd < 8*first {
			t.Errorf("seed %d: three round trips took the window from %d to %d", seed, first, tr.SndCwnd)
		}
	}
}

// loseAt lets a transfer lose segments at a window, and goes on to the first ACK after the recovery.
func (tr *transfer) loseAt(window, segments, rttAfter uint32) {
	tr.untilExit(window)
	tr.loss(segments)
	for tr.InFlight > 0 {
		tr.now += uint64(tr.rtt / tr.bdp)
		tr.receive(0, 1, tr.rtt+tr.InFlight%2)
	}
	tr.SndUna, tr.LostOut, tr.flight = tr.SndNxt, 0, nil
	tr.reopen()
	tr.send(math.MaxUint32)
	tr.now += uint64(rttAfter)
	tr.flight = tr.flight[1:]
	tr.ack(1, rttAfter)
}

func TestOnlyALoneLossFarBelowAnEmptyPathLetsStartUpGoOn(t *testing.T) {
	const rtt = 100 * ms
	for name, c := range map[string]struct {
		setting             string
		bdp, lost, rttAfter uint32
		want                string
	}{
		"a lone loss":         {"on", 1000, 1, rtt, "slow_start"},
		"the switch is off":   {"off", 1000, 1, rtt, "avoidance"},
		"near the path's end": {"on", 120, 1, rtt, "avoidance"},
		"a rival's queue":     {"on", 1000, 1, rtt * 5 / 4, "avoidance"},
	} {
		t.Run(name, func(t *testing.T) {
			tr := load(t, "glide", "lone_loss="+c.setting).download(bottleneck{rtt: rtt, bdp: c.bdp, stretch: 2})
			tr.loseAt(100, c.lost, c.rttAfter)
			tr.wantPhase(c.want)
			tr.wantCount("exit.loss", 1)
			if tr.starting() {
				tr.wantCount("verdict.early", 1)
			}
			tr.wantCount("action.lone_loss", map[bool]int64{true: 1}[tr.starting()])
			if tr.SndCwnd > 75 {
				t.Errorf("a window of 100 was only reduced to %d", tr.SndCwnd)
			}
			tr.wantBalance()
		})
	}
}

func TestATimeoutWithinTheRecoveryEndsStartUpForGood(t *testing.T) {
	const rtt = 100 * ms
	tr := load(t, "glide", "recovery=plain").download(bottleneck{rtt: rtt, bdp: 1000, stretch: 2})
	tr.untilExit(100)
	tr.loss(1)
	tr.receive(0, tr.InFlight, rtt)
	tr.timeout()
	tr.reopen()
	tr.send(math.MaxUint32)
	tr.rounds(rtt)
	tr.wantCount("action.lone_loss", 0)
}

func TestAMarkEndsStartUpForGoodHoweverEmptyThePath(t *testing.T) {
	tr := load(t, "glide").download(bottleneck{rtt: 100 * ms, bdp: 1000, stretch: 2})
	tr.untilExit(100)
	tr.mark()
	tr.reopen()
	tr.during(second)
	tr.wantExit("ecn")
}

func TestBehindAPolicerGlideGoesOnEvenlyPacedUntilItHasFoundTheRate(t *testing.T) {
	const rtt = 100 * ms
	tr := load(t, "glide").download(bottleneck{rtt: rtt, bdp: 100_000, stretch: 2})
	tr.loseAt(100, 40, rtt)
	tr.wantPhase("slow_start")
	tr.wantCount("action.policed", 1)
	tr.next()
	tr.wantPacing(tr.SndCwnd*5/4, rtt)

	tr.loseAt(100, 1, rtt)
	tr.during(second)
	if tr.wantPhase("avoidance"); !tr.paced() {
		t.Error("CUBIC's bursts would meet the policer")
	}
	tr.timeout()
	tr.wantPacing(tr.SndSsthresh+tr.SndSsthresh/5, rtt)
}

func TestGlideAnswersLossNearItsCeilingAsCUBICDoes(t *testing.T) {
	tr := load(t, "glide").download(bottleneck{rtt: 100 * ms, bdp: 100, stretch: 2})
	tr.during(350 * ms)
	before := tr.SndCwnd
	tr.loss(1)
	tr.wantExit("loss")
	tr.receive(0, tr.InFlight, 100*ms)
	tr.wantPhase("avoidance")
	tr.wantSsthresh(before * 7 / 10)
}

func TestGlideAnswersLossWithoutWarningByWhatGotThrough(t *testing.T) {
	s := load(t, "glide").stream(100*ms, window(180))
	s.loss(80)
	s.wantPhase("recovery")
	s.receive(0, 100, 100*ms)
	s.reopen()
	s.wantPhase("avoidance")
	s.wantSsthresh(70)
}

func TestGlideKeepsItsTrainsUnderAQdiscThatPaces(t *testing.T) {
	for _, byOthers := range []bool{false, true} {
		s := load(t, "glide").stream(170*ms, func(s *socket) { s.PacedByOthers = byOthers })
		s.rounds(160 * ms)
		var want uint32
		if byOthers {
			want = 60 * mss * 100 >> rateShift // the next window in a sixteenth of the RTT
		}
		if s.Hot.Rate != want {
			t.Errorf("paced by others: %t; pacing is %t at a rate of %d; want %d", byOthers, s.paced(), s.Hot.Rate, want)
		}
	}
}

func TestGlideTakesNoDelayedACKOfAnEarlierMessageForJitter(t *testing.T) {
	const rtt, bdp = 10 * ms, 200
	s := load(t, "glide").open(rtt)
	s.write(8)
	s.rounds(rtt)
	s.write(1)
	s.rounds(rtt + 40*ms)

	tr := s.over(bottleneck{rtt: rtt, bdp: bdp, stretch: 2})
	tr.write(bulk)
	tr.untilExit(10 * bdp)
	tr.wantExit("plateau")
	if tr.SndCwnd < bdp || tr.SndCwnd > bdp*13/10 {
		t.Errorf("left at %d with a BDP of %d", tr.SndCwnd, bdp)
	}
}

func TestGlideTakesNoSlowHandshakeForJitter(t *testing.T) {
	tr := load(t, "glide").open(second).over(bottleneck{rtt: 100 * ms, bdp: 200, stretch: 2})
	tr.write(bulk)
	tr.untilExit(2000)
	tr.wantExit("plateau")
	if tr.SndCwnd > 250 {
		t.Errorf("left at %d with a BDP of 200", tr.SndCwnd)
	}
}

func TestGlidesSmallQueueIsEnoughForAVerdict(t *testing.T) {
	tr := load(t, "glide").download(bottleneck{rtt: 100 * ms, bdp: 400, stretch: 2})
	tr.untilExit(4000)
	tr.during(second)
	tr.wantCount("verdict.on_time", 1)
}

func TestADelayThatHidesTheQueueDoesNotLetGlideDoubleBeyondThePath(t *testing.T) {
	const rtt, bdp = 80 * ms, 1333
	h := load(t, "glide")
	began := h.now
	tr := h.open(rtt).over(bottleneck{rtt: rtt, bdp: bdp, stretch: 2})
	tr.noise = func() uint64 {
		if at := tr.lastDue - began; at > 220*ms && at < 380*ms {
			return 30 * ms
		}
		return 0
	}
	tr.write(bulk)
	if tr.untilExit(10 * bdp); tr.SndCwnd < bdp || tr.SndCwnd > 2*bdp {
		t.Errorf("left at %d with a BDP of %d", tr.SndCwnd, bdp)
	}
}

func TestGlideTakesOneStallForLittleJitter(t *testing.T) {
	const rtt, bdp = 40 * ms, 166
	for _, at := range []uint64{75 * ms, 115 * ms, 155 * ms} {
		h := load(t, "glide")
		began := h.now
		tr := h.open(rtt).over(bottleneck{rtt: rtt, bdp: bdp, stretch: 2})
		tr.noise = func() uint64 { // the first ACK from then on is held up, and the others behind it
			if at != 0 && tr.lastDue-began > at {
				at = 0
				return 150 * ms
			}
			return 0
		}
		tr.write(bulk)
		tr.untilExit(10 * bdp)
		if tr.SndCwnd < bdp || tr.SndCwnd > 2*bdp {
			t.Errorf("left at %d with a BDP of %d", tr.SndCwnd, bdp)
		}
	}
}

func TestGlideStartsAgainWhenItsQueueVanishes(t *testing.T) {
	for _, c := range []struct {
		setting   string
		congested bool
		again     int64
	}{{"on", false, 1}, {"off", false, 0}, {"on", true, 0}} {
		tr := load(t, "glide", "start_again="+c.setting).download(bottleneck{rtt: 80 * ms, bdp: 66, stretch: 2})
		tr.untilExit(660)
		tr.during(3 * second)
		tr.wantCount("action.started_again", 0)
		if c.congested {
			tr.mark()
			tr.reopen()
		}
		tr.bdp = 330
		tr.during(6 * 80 * ms)
		tr.wantCount("action.started_again", c.again)
		tr.wantCount("total.flows_resumed", c.again)
		if filled := tr.SndCwnd >= 330; filled != (c.again == 1) {
			t.Errorf("%+v: six round trips after the step the window is %d", c, tr.SndCwnd)
		}
		tr.during(2 * second)
		tr.wantPhase("avoidance")
		tr.wantBalance()
	}
}

func TestGlideOnlyDoublesWhileNoBottleneckShows(t *testing.T) {
	s := load(t, "glide").stream(100 * ms)
	for _, want := range []uint32{45, 90, 180} {
		s.rounds(100 * ms)
		s.wantWindow(want)
	}
}

// Every fourth ACK finds no delay, as on a busy radio link.
func TestJitterThatBeginsLateHoldsNoWindowDownForGood(t *testing.T) {
	const rtt = 20 * ms
	for _, crowd := range []int{1, 2} {
		h := load(t, "glide")
		for range crowd - 1 {
			h.open(rtt).write(8)
		}
		s := h.stream(rtt)
		for round := range 20 {
			acks := s.InFlight / 2
			for i := range acks {
				s.now += uint64(rtt * 3 / 2 / acks)
				sample := uint32(rtt)
				if i%4 != 0 && i != acks-1 && round > 0 {
					sample += rtt * 3 / 4
				}
				s.ack(2, sample)
			}
			if s.SndCwnd > 200 {
				break
			}
		}
		if s.SndCwnd <= 200 {
			t.Errorf("in a crowd of %d the window stays at %d, in phase %s", crowd, s.SndCwnd, s.phase())
		}
	}
}

func TestGlideDoublesTheKernelsWindowWhateverItsTrainShows(t *testing.T) {
	s := load(t, "glide", "first_window=1").stream(20 * ms)
	s.train(20*ms, 5*ms)
	s.wantWindow(20)
}

func TestGlideTakesAVerySlowLinkForNoRunOfDelayedACKs(t *testing.T) {
	const rtt, perSegment = 225 * ms, 55 * ms
	s := load(t, "glide", "first_window=1").stream(rtt)
	s.now += rtt + 90*ms
	s.ack(1, rtt+90*ms) // This one was delayed, so the next comes soon after it.
	s.now += 10 * ms
	for i := range uint32(9) {
		s.ack(1, rtt+100*ms+i*perSegment)
		s.now += perSegment
	}
	s.wantWindow(20)
}
