package bpf

import "testing"

func TestHyStartLeavesForGoodOnTheNinthHighSampleOfARound(t *testing.T) {
	s := load(t, "hystart").stream(100 * ms)
	s.rounds(100*ms, 112*ms)
	s.acks(8, 113*ms)
	s.wantPhase("slow_start")
	s.acks(1, 113*ms)
	s.wantExit("delay")
	s.wantSsthresh(48)
}

func TestHyStartLeavesOnATrainOfHalfAnRTTOrAWholeOneIfPaced(t *testing.T) {
	for _, c := range []struct {
		setting   string
		gap, want uint64 // want is the train's length at the exit
	}{{"pacing=off", 2 * ms, 52 * ms}, {"pacing=on", 2 * ms, 102 * ms}, {"pacing=off", 2*ms + 1, 0}, {"detect=delay", 2 * ms, 0}} {
		s := load(t, "hystart", c.setting).stream(100*ms, window(80))
		began, got := s.now, uint64(0)
		for ; s.now-began < 150*ms; s.now += c.gap {
			if s.ack(1, 100*ms); !s.starting() {
				s.wantExit("ack_train")
				got = s.now - began
				break
			}
		}
		if got != c.want {
			t.Errorf("%s with ACKs %d µs apart: left after %d µs; want %d", c.setting, c.gap, got, c.want)
		}
	}
}
