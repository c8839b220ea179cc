package bpf

import (
	"testing"

	"ssctl/bpf/internal/replayed"
)

// pacersThatCut are the algorithms that by default pace, and steer their first recovery.
var pacersThatCut = []string{"glide", "hystartpp", "search", "rapidstart"}

func TestAnOvershootLandsOnWhatGotThroughUnlessTheReductionIsPlain(t *testing.T) {
	for _, name := range []string{"hystartpp", "search"} {
		for recovery, want := range map[string]uint32{"delivered": 140, "plain": 280} {
			s := load(t, name, "recovery="+recovery).stream(100*ms, window(400))
			s.loss(0)
			for range 200 {
				s.lose(1)
				s.receive(0, 1, 100*ms)
			}
			s.reopen()
			s.wantPhase("avoidance")
			s.wantSsthresh(want)
		}
	}
}

func TestALossAtTheEndOfAResponseCostsNoMoreThanUnderCUBIC(t *testing.T) {
	s := load(t, "hystartpp").open(100*ms, window(100))
	s.write(60)
	s.ack(55, 100*ms)
	before := s.SndCwnd
	s.loss(1)
	s.receive(0, 4, 100*ms)
	s.wantPhase("avoidance")
	if s.SndSsthresh+1 < before*7/10 {
		t.Errorf("ssthresh is %d after one loss at a window of %d", s.SndSsthresh, before)
	}
}

func TestAFlowThatRestedAnswersItsFirstLossAsCUBICDoes(t *testing.T) {
	s := load(t, "hystartpp").open(100 * ms)
	for range 30 {
		s.write(40)
		s.rounds(100 * ms)
	}
	s.write(40)
	before := s.SndCwnd
	s.receive(0, 3, 100*ms)
	s.loss(1)
	s.receive(0, 36, 100*ms)
	s.wantPhase("avoidance")
	if before < 70 || s.SndSsthresh < before*65/100 {
		t.Errorf("a window of %d landed on %d", before, s.SndSsthresh)
	}
}

func TestABurstThatOverflowsASharedBufferCostsADoublingWindowOnlyCUBICsReduction(t *testing.T) {
	for _, name := range []string{"hystartpp", "search"} {
		tr := load(t, name).download(bottleneck{rtt: 50 * ms, bdp: 1000, stretch: 2})
		tr.during(175 * ms)
		before := tr.SndCwnd
		tr.loss(tr.InFlight / 2)
		tr.receive(0, tr.InFlight, 50*ms)
		tr.wantSsthresh(before * 7 / 10)
	}
}

// overrunShaper loses all of a flight but some segments.
func overrunShaper(t *testing.T, name string, through uint32) (tr *transfer, before uint32) {
	tr = load(t, name).download(bottleneck{rtt: 40 * ms, bdp: 100000, stretch: 2})
	for tr.SndCwnd < 400 {
		tr.next()
	}
	before = tr.SndCwnd
	tr.loss(tr.InFlight - through)
	tr.trickle(through)
	return tr, before
}

// trickle delivers segments through a full queue, at a rate that makes the BDP 20.
func (tr *transfer) trickle(segments uint32) {
	for range segments {
		tr.now += 2 * ms
		tr.receive(0, 1, 80*ms)
	}
}

func TestAWindowThatEmptiedAShapersBucketLandsOnWhatGotThrough(t *testing.T) {
	for _, name := range pacersThatCut {
		tr, _ := overrunShaper(t, name, 40)
		if tr.SndSsthresh < 27 || tr.SndSsthresh > 28 {
			t.Errorf("%s landed on %d; want 0.7 of the 40 segments that got through", name, tr.SndSsthresh)
		}
		if tr, _ = overrunShaper(t, name, 10); tr.SndSsthresh < 20 || tr.SndSsthresh > 22 {
			t.Errorf("%s landed on %d after a short train; want the BDP of 20 that it showed", name, tr.SndSsthresh)
		}
	}
}

// The window cannot grow during a recovery, so hundreds of segments would be resent two at a time.
func TestAFlightThatIsLostAlmostWholeDoesNotCollapseTheWindow(t *testing.T) {
	for _, name := range pacersThatCut {
		if tr, before := overrunShaper(t, name, 3); tr.SndSsthresh < before/5 {
			t.Errorf("%s: a window of %d landed on %d", name, before, tr.SndSsthresh)
		}
	}
}

func TestATimeoutLeavesTheLandingOnASlowedPathAlone(t *testing.T) {
	tr := load(t, "hystartpp").download(bottleneck{rtt: 40 * ms, bdp: 100000, stretch: 2})
	for tr.SndCwnd < 400 {
		tr.next()
	}
	tr.loss(1)
	tr.trickle(40)
	tr.timeout()
	tr.wantSsthresh(28)
}

// overrunShallowBuffer loses half of a flight of 1.6 BDP, so that the window comes down to the BDP.
func overrunShallowBuffer(t *testing.T, name string, settings ...string) *transfer {
	tr := load(t, name, settings...).download(bottleneck{rtt: 60 * ms, bdp: 100, stretch: 2})
	tr.untilExit(160)
	tr.loss(1)
	if tr.paced() {
		t.Errorf("%s is paced before its window has come down", name)
	}
	for tr.InFlight > 1 {
		tr.now += 600
		tr.lose(1)
		tr.receive(0, 1, 75*ms)
	}
	tr.receive(0, tr.InFlight, 75*ms)
	return tr
}

func TestARecoveryThatRestsOnTheBDPIsPacedToItsEndAndNoLonger(t *testing.T) {
	for _, name := range []string{"hystartpp", "search", "rapidstart"} {
		tr := overrunShallowBuffer(t, name)
		landing := tr.SndSsthresh
		if landing < 95 || landing > 105 {
			t.Fatalf("%s landed on %d; want the BDP of 100", name, landing)
		}
		tr.now += 200 * ms
		tr.receive(0, 0, 60*ms)
		tr.wantSsthresh(landing)
		tr.wantPacing(landing, 60*ms*7/8)
		tr.reopen()
		tr.wantPhase("avoidance")
		if tr.paced() || overrunShallowBuffer(t, name, "pacing=off").paced() {
			t.Errorf("%s is paced after the recovery, or with pacing off", name)
		}
	}
}

// Linux stays in CWR until the next response is acknowledged.
func TestAMarkAtTheEndOfAResponseLeavesTheNextOneUnpaced(t *testing.T) {
	tr := load(t, "rapidstart").download(bottleneck{rtt: 60 * ms, bdp: 100, stretch: 2})
	tr.untilExit(150)
	tr.unsent = 0
	for tr.InFlight > 10 {
		tr.next()
	}
	tr.SndCwnd = 150 // as if the last ACKs had not grown it
	tr.mark()
	tr.receive(tr.InFlight, tr.InFlight, 75*ms)
	tr.wantPhase("avoidance")
}

func TestUndoingARecoveryThatFollowedAnExitGivesTheExitsWindowBack(t *testing.T) {
	tr := load(t, "search").download(bottleneck{rtt: 100 * ms, bdp: 100, stretch: 2})
	tr.untilExit(2000)
	exit := tr.SndSsthresh
	tr.loss(10)
	tr.wantPhase("recovery")
	tr.undo()
	tr.wantPhase("avoidance")
	tr.wantSsthresh(exit)
	tr.wantExit("plateau")
}

func TestAFlightWhoseTailIsLostIsResentAtTheLandingAndPaced(t *testing.T) {
	for _, name := range pacersThatCut {
		tr := load(t, name).download(bottleneck{rtt: 60 * ms, bdp: 100, stretch: 2})
		tr.untilExit(80)
		tr.loss(tr.InFlight)
		tr.SndCwnd, tr.onSend = 2, nil // as the kernel's reduction has it
		tr.send(0)
		if tr.SndCwnd != tr.SndSsthresh || tr.SndCwnd < 40 || !tr.paced() {
			t.Errorf("%s resends with a window of %d and an ssthresh of %d; pacing is %t", name, tr.SndCwnd, tr.SndSsthresh, tr.paced())
		}
		tr.transmit(10)
		tr.lose(1)
		tr.receive(0, 1, 60*ms)
		tr.wantPhase("avoidance")
	}
}

func TestAnOldMarkDoesNotExplainALaterReduction(t *testing.T) {
	s := keptAfterStartUp(t) // which a mark has ended
	s.reduce(caCWR)
	s.wantCount("action.kept_window_retreat", 0)

	s = keptAfterStartUp(t)
	s.mark()
	s.wantCount("action.kept_window_retreat", 1)
}

func TestARetreatEndsWithTheKernelsRecovery(t *testing.T) {
	s := keptAfterStartUp(t)
	s.receive(0, 3, 50*ms)
	s.loss(1)
	s.receive(0, s.InFlight, 50*ms)
	s.wantPhase("retreat")
	s.reopen()
	if s.wantPhase("avoidance"); s.paced() {
		t.Error("the next response would be paced")
	}
}

func TestAFlightOfWhichLittleGetsThroughOverrulesTheTrains(t *testing.T) {
	for share, most := range map[uint32]uint32{2: 70, 8: 30} {
		tr := load(t, "glide").download(bottleneck{rtt: 60 * ms, bdp: 300, stretch: 2})
		tr.untilExit(200)
		window, flight := tr.SndCwnd, tr.InFlight
		tr.onSend, tr.unsent = nil, 1
		tr.loss(flight - flight/share)
		for tr.InFlight > 0 {
			tr.receive(0, 1, 60*ms)
		}
		if percent := 100 * tr.SndSsthresh / window; percent > most || percent < most-10 {
			t.Errorf("one part in %d of a flight got through, and ssthresh is %d of %d", share, tr.SndSsthresh, window)
		}
	}
}

// The kernel of these tests refuses every hand-over, so a refusal shows when it was tried.
func TestBBRGetsAFlowOnlyOnceItsFirstRecoveryHasEnded(t *testing.T) {
	const tried = "failure.handover_refused"
	forEachAlgorithm(t, func(t *testing.T, name string) {
		for _, losesAgain := range []bool{false, true} {
			tr := load(t, name, "avoidance=bbr").download(bottleneck{rtt: 60 * ms, bdp: 20, stretch: 2})
			tr.untilExit(20)
			tr.onSend = nil
			tr.loss(tr.InFlight / 2)
			tr.receive(0, tr.InFlight, 90*ms)
			tr.receive(0, 0, 0)
			tr.wantCount(tried, 0)
			tr.reopen()
			if tr.send(5); losesAgain {
				tr.loss(1)
			}
			tr.receive(1, 1, 90*ms)
			tr.receive(1, 1, 90*ms)
			tr.wantCount(tried, 1)
		}
	})
}

func TestBBRAlsoWaitsForARecoveryThatBeginsWithTheExit(t *testing.T) {
	tr := load(t, "glide", "avoidance=bbr").download(bottleneck{rtt: 60 * ms, bdp: 40, stretch: 2})
	tr.untilExit(400)
	tr.wantExit("plateau")
	tr.loss(1)
	tr.receive(0, 2, 70*ms)
	tr.wantCount("failure.handover_refused", 0)
	tr.reopen()
	tr.receive(1, 1, 70*ms)
	tr.wantCount("failure.handover_refused", 1)
}

// Linux would resend one segment, and wait an RTT for its ACK.
func TestLossesThatTheLastACKRevealsAreResentAtOnce(t *testing.T) {
	for _, name := range pacersThatCut {
		s := load(t, name).stream(100*ms, window(100))
		s.loss(1)
		s.receive(0, 50, 100*ms)
		s.lose(s.InFlight)
		s.SndCwnd = 1
		s.call(replayed.RawHookHOOK_SEND, 0)
		if s.SndCwnd != 35 || !s.paced() {
			t.Errorf("%s resends with a window of %d, paced: %t; want 0.7 of the 50 that got through, paced", name, s.SndCwnd, s.paced())
		}
	}
}

func TestTheKernelsInitialWindowIsNoOvershoot(t *testing.T) {
	for _, name := range pacersThatCut {
		s := load(t, name).open(100 * ms)
		s.TotalRetrans = 1 // of the handshake, so that no algorithm raises the window
		s.write(bulk)
		s.loss(8)
		s.receive(0, 2, 100*ms)
		s.wantSsthresh(7)
	}
}
