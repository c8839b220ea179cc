package bpf

import "testing"

// afterAResponse has sent enough over a path of 200 segments to have a window of about that.
func afterAResponse(h *host) *transfer {
	tr := h.open(50 * ms).over(bottleneck{rtt: 50 * ms, bdp: 200, stretch: 2})
	tr.write(300)
	tr.during(second)
	h.now = tr.DeliveredMstamp
	tr.onSend = nil
	return tr
}

// afterTwoRepaidLoans has also seen its path outlast two pauses.
func afterTwoRepaidLoans(h *host) *transfer {
	tr := h.open(50 * ms).over(bottleneck{rtt: 50 * ms, bdp: 200, stretch: 2})
	tr.write(300)
	tr.during(second)
	for range 2 { // of half of the path, and of all of it
		tr.restart()
		tr.write(300)
		tr.during(second)
	}
	h.now = tr.DeliveredMstamp
	tr.onSend = nil
	return tr
}

func TestUntilThePathHasOutlastedAPauseOnlyHalfOfItIsLent(t *testing.T) {
	for restarts, want := range map[bool]uint32{true: 100, false: 230} { // never less than Linux would send
		tr := afterAResponse(load(t, "glide"))
		tr.pause(600*ms, restarts)
		tr.write(bulk)
		tr.wantWindow(want)
	}

	tr := afterAResponse(load(t, "glide"))
	tr.pause(600*ms, true)
	tr.write(20) // which tries too little of the loan
	tr.pause(600*ms, true)
	if tr.write(bulk); tr.SndCwnd > 105 {
		t.Errorf("a small response has earned a window of %d", tr.SndCwnd)
	}
}

func TestAResponseAfterAPauseStartsAtTheKeptWindowAndThePathsRate(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		for _, restarts := range []bool{true, false} {
			tr := afterTwoRepaidLoans(load(t, name, "keep_window=on", "pacing=off"))
			kept := tr.SndCwnd
			tr.pause(600*ms, restarts)
			tr.write(bulk)
			if kept < 100 || tr.SndCwnd < min(kept*98/100, 400) || tr.SndCwnd > kept {
				t.Errorf("a window of %d became %d", kept, tr.SndCwnd)
			}
			rate, path := uint64(tr.Hot.Rate)<<rateShift, uint64(200*mss*second/(50*ms))
			if rate < path || rate > max(path*5/4, uint64(kept)*mss*second/(50*ms)) {
				t.Errorf("it is paced at %d bytes a second, on a path of %d", rate, path)
			}
			tr.wantCount("action.kept_window", 3)
			tr.wantBalance()
		}
	})
}

func TestOnlyGlideKeepsItsWindowByDefault(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		tr := afterAResponse(load(t, name))
		tr.pause(second, true)
		tr.write(bulk)
		if kept := tr.SndCwnd > 10; kept != (name == "glide") {
			t.Errorf("the window is %d", tr.SndCwnd)
		}
	})
}

func TestAKeptWindowFadesWhetherOrNotLinuxRestartsIt(t *testing.T) {
	for _, restarts := range []bool{true, false} {
		tr := afterTwoRepaidLoans(load(t, "glide", "keep_lifetime=10s"))
		kept := tr.SndCwnd
		tr.pause(5*second, restarts)
		tr.write(bulk)
		tr.wantWindow(kept - (kept-10)/2)

		tr = afterTwoRepaidLoans(load(t, "glide", "keep_lifetime=10s"))
		tr.pause(10*second, restarts)
		tr.write(bulk)
		tr.wantWindow(10)
		tr.wantCount("action.kept_window_expired", 1)
		tr.wantCount("action.kept_window", 3)
	}
}

func TestSmallResponsesNeitherLoseAKeptWindowNorRenewItsTrust(t *testing.T) {
	tr := afterTwoRepaidLoans(load(t, "glide", "keep_lifetime=10s"))
	kept := tr.SndCwnd
	for range 5 {
		tr.pause(second, true)
		if tr.write(2); tr.paced() {
			t.Fatal("two segments are paced")
		}
	}
	tr.pause(0, false)
	tr.write(bulk)
	tr.wantWindow(kept - (kept-10)/2)
}

func TestAKeptWindowRetreatsAtOnceIfThePathHasShrunk(t *testing.T) {
	tr := afterAResponse(load(t, "glide"))
	tr.pause(second, true)
	tr.write(bulk)
	tr.acks(20, 50*ms)
	tr.loss(tr.InFlight - 20)
	tr.wantPhase("retreat")
	tr.wantSsthresh(10)
	tr.receive(0, 20, 50*ms)
	if tr.SndSsthresh < 13 || tr.SndSsthresh > 14 || !tr.paced() {
		t.Errorf("of 20 segments that got through, ssthresh is %d; pacing is %t", tr.SndSsthresh, tr.paced())
	}
	tr.wantCount("action.kept_window_retreat", 1)
	tr.wantExit("loss")
}

func TestProbationEndsWithTheFirstFlightAfterThePause(t *testing.T) {
	tr := afterAResponse(load(t, "glide"))
	tr.pause(second, true)
	tr.write(bulk)
	tr.rounds(50 * ms)
	tr.loss(1)
	tr.wantCount("action.kept_window_retreat", 0)
}

func TestAWindowIsKeptAfterStartUpTooButNotBeyondALoss(t *testing.T) {
	s := load(t, "glide").stream(50*ms, window(100))
	s.mark()
	s.receive(100, 100, 50*ms)
	s.reopen()
	s.pause(300*ms, true)
	s.write(bulk)
	s.wantPhase("avoidance")
	if s.SndCwnd != 35 || !s.paced() {
		t.Fatalf("half of a window of 70 is %d; pacing is %t", s.SndCwnd, s.paced())
	}

	s.rounds(50 * ms)
	s.pause(second, true)
	s.write(2)
	s.loss(1)
	s.ack(1, 50*ms)
	s.reopen()
	s.write(bulk)
	s.wantWindow(7)
}

// keptAfterStartUp has left start-up, and has just sent a kept window of over 100 segments.
func keptAfterStartUp(t *testing.T) *socket {
	s := afterTwoRepaidLoans(load(t, "glide")).socket
	s.mark()
	s.reopen()
	s.pause(300*ms, true)
	s.write(bulk)
	s.wantCount("action.kept_window", 3)
	return s
}

func TestATailThatAProbeRepairedCostsTheNextResponseOnlyCUBICsReduction(t *testing.T) {
	tr := afterTwoRepaidLoans(load(t, "glide"))
	tr.pause(second, true)
	tr.write(bulk)
	tr.receive(2, 2, 50*ms)
	before := tr.SndCwnd
	tr.reduce(caCWR)
	tr.reopen()
	tr.ack(2, 50*ms)
	tr.wantSsthresh(before * 7 / 10)
	tr.wantCount("action.kept_window_retreat", 0)
}

func TestARetreatThatTheKernelUndoesLeavesTheWindowWhole(t *testing.T) {
	s := keptAfterStartUp(t)
	kept := s.SndCwnd
	s.receive(0, 3, 50*ms)
	s.loss(1)
	s.wantPhase("retreat")
	s.undo()
	s.ack(4, 50*ms)
	s.wantPhase("avoidance")
	s.wantWindow(kept)
}

func TestATimeoutInARetreatCountsWhatGotThrough(t *testing.T) {
	s := keptAfterStartUp(t)
	s.receive(0, 3, 50*ms)
	s.loss(1)
	s.receive(0, 60, 50*ms)
	s.timeout()
	if s.SndSsthresh < 41 || s.SndSsthresh > 42 {
		t.Errorf("of 60 segments that got through, ssthresh is %d", s.SndSsthresh)
	}
}

func TestOneACKForMostOfAKeptWindowCountsInItsRetreat(t *testing.T) {
	s := keptAfterStartUp(t)
	held := s.InFlight - 1
	s.receive(0, held, 50*ms)
	s.loss(1)
	s.receive(0, 0, 0)
	if s.reopen(); s.SndSsthresh < held/3 {
		t.Errorf("of %d segments that got through, ssthresh is %d", held, s.SndSsthresh)
	}
}

func TestAfterAKeptWindowIsLostWholeSlowStartDoesNotReturnToIt(t *testing.T) {
	s := keptAfterStartUp(t)
	s.timeout()
	s.wantSsthresh(10)
}

func TestAPauseNeverTakesBackWhatSmallResponsesHaveGrown(t *testing.T) {
	s := load(t, "glide").stream(50 * ms)
	s.timeout()
	s.reopen()
	for range 4 {
		s.pause(0, false)
		s.write(int(s.SndCwnd))
	}
	s.pause(300*ms, false)
	grown := s.SndCwnd
	s.write(bulk)
	if grown < 7 || s.SndCwnd < grown {
		t.Errorf("a window of %d became %d", grown, s.SndCwnd)
	}
}

func TestAnUndoDuringAPauseKeepsTheCountsInBalance(t *testing.T) {
	s := load(t, "glide", "recovery=plain").stream(50*ms, window(100))
	s.loss(1)
	s.receive(99, 99, 50*ms)
	s.reopen()
	s.pause(0, false)
	s.write(2)
	s.undo()
	s.pause(second, true)
	s.write(2)
	s.wantPhase("slow_start")
	s.wantBalance()
}

func TestSmallResponsesInQuickSuccessionComeToTakeTheFastPath(t *testing.T) {
	for segments, rests := range map[int]bool{21: true, 100: false} {
		s := load(t, "glide").open(20 * ms)
		for range 20 {
			s.write(segments)
			s.rounds(20*ms, 20*ms, 20*ms)
		}
		if s.write(segments); s.resting() != rests || s.paced() == rests {
			t.Errorf("%d segments: resting is %t, and pacing is %t", segments, s.resting(), s.paced())
		}
		s.pause(second, true)
		if s.write(segments); s.resting() || !s.paced() {
			t.Errorf("%d segments: a kept window is not watched, or not paced", segments)
		}
	}
}

func TestAClosedReceiveWindowIsOnePauseHoweverOftenTheApplicationWrites(t *testing.T) {
	tr := afterTwoRepaidLoans(load(t, "glide"))
	kept := tr.SndCwnd
	tr.SndWnd = 0
	for written := range 300 {
		tr.now += 10 * ms
		tr.restart()
		tr.write(20 + written)
	}
	tr.wantCount("action.kept_window", 2)
	tr.SndWnd = 1 << 30
	tr.write(bulk)
	tr.wantWindow(kept - (kept-10)/20) // three seconds of sixty
	tr.wantCount("action.kept_window", 3)
}

func TestALoanThatIsLostCostsThePathItsTrust(t *testing.T) {
	tr := afterTwoRepaidLoans(load(t, "glide"))
	tr.pause(second, true)
	tr.write(bulk)
	tr.timeout()
	tr.reopen()
	tr.SndCwnd, tr.SndSsthresh = 80, 80
	tr.pause(600*ms, true)
	tr.write(bulk)
	tr.wantWindow(40)
}
