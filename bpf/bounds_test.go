package bpf

import "testing"

func TestGlideTriplesOnlyAsFarAsItsFirstACKShowsRoom(t *testing.T) {
	for bdp, want := range map[uint32]uint32{5: 14, 500: 18} {
		tr := load(t, "glide", "first_window=1").download(bottleneck{rtt: 40 * ms, bdp: bdp})
		for range 4 {
			tr.next()
		}
		tr.wantWindow(want)
	}
}

// stalledRound follows a first round on a path of bdp segments. Its flight has left at that path's rate, and its ACKs come all at once.
func stalledRound(t *testing.T, rtt, bdp, acks uint32) *socket {
	s := load(t, "glide").stream(rtt)
	s.train(rtt, 2*rtt/bdp)
	s.now += uint64(2 * rtt)
	for i := range acks {
		s.now += 10
		s.ack(2, 2*rtt-rtt/10-i*2*rtt/bdp)
	}
	return s
}

func TestNoTrainShowsAFasterPathThanTheRateAtWhichItLeft(t *testing.T) {
	const bdp = 100
	if got := stalledRound(t, 100*ms, bdp, 28).variable("bdp"); got < bdp*9/10 || got > bdp*11/10 {
		t.Errorf("a BDP of %d; want about %d", got, bdp)
	}
}

func TestACKsThatAStallHeldUpReleaseNoMoreThanTwiceThePathsRate(t *testing.T) {
	const rtt, bdp = 100 * ms, 100
	s := stalledRound(t, rtt, bdp, 28)
	if got, want := uint64(s.Hot.Rate)<<rateShift, uint64(2*bdp*mss*second/rtt); got < want*9/10 || got > want*11/10 {
		t.Errorf("a pace of %d bytes a second; want about %d", got, want)
	}
}

func TestAWindowThatLiesUnusedAboveTheCeilingIsGivenBack(t *testing.T) {
	tr := load(t, "glide").open(50 * ms).over(bottleneck{rtt: 50 * ms, bdp: 400, stretch: 2})
	tr.write(300)
	tr.during(second / 5)
	grown := tr.SndCwnd
	tr.bdp = 60
	tr.write(100)
	if tr.during(second / 5); grown < 400 || tr.SndCwnd > grown/2 {
		t.Errorf("the window went from %d to %d on a path of 60", grown, tr.SndCwnd)
	}
}

func TestSmallWritesOnATinyPathEarnNoMoreWindowThanLinuxs(t *testing.T) {
	tr := load(t, "glide").open(10 * ms).over(bottleneck{rtt: 10 * ms, bdp: 3})
	for range 10 {
		tr.write(6)
		tr.during(40 * ms)
	}
	if tr.SndCwnd > 13 {
		t.Errorf("flights of 6 have earned a window of %d", tr.SndCwnd)
	}
}

func TestStretchedACKsAreNoNoise(t *testing.T) {
	const bdp = 120
	tr := load(t, "glide").download(bottleneck{rtt: 50 * ms, bdp: bdp, stretch: 2})
	tr.during(90 * ms)
	tr.stretch = 24
	if tr.during(second); tr.SndCwnd < bdp || tr.SndCwnd > bdp*125/100 {
		t.Errorf("a window of %d with a BDP of %d", tr.SndCwnd, bdp)
	}
}

func TestBurstsThatAreEachAcknowledgedAtOnceDoNotBoundThePathAtTheApplicationsRate(t *testing.T) {
	const bdp = 345
	tr := load(t, "glide").open(40 * ms).over(bottleneck{rtt: 40 * ms, bdp: bdp, stretch: 20})
	for range 40 {
		tr.write(20)
		tr.during(10 * ms)
	}
	tr.during(second)
	tr.restart()
	if tr.write(bulk); tr.SndCwnd < bdp*2/5 { // half of the lower bound is lent
		t.Errorf("a window of %d with a BDP of %d", tr.SndCwnd, bdp)
	}
}

func TestAWindowThatASmallResponseHasBoundedStillDoublesAsLinuxsWould(t *testing.T) {
	tr := load(t, "glide").open(60 * ms).over(bottleneck{rtt: 60 * ms, bdp: 6})
	tr.write(8)
	tr.during(200 * ms)
	tr.write(bulk)
	tr.during(150 * ms)
	tr.wantWindow(20)
}
