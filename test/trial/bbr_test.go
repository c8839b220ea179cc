package trial

import (
	"io"
	"testing"

	"ssctl/internal/testing/must"
)

//vm:virtualtime
func TestATrialGoesOnTimingAFlowThatBBRHasTaken(t *testing.T) {
	path := clean
	path.Drop = []int{20, 60, 61}
	s := newSite(t, path)
	s.setRules(only(s.Load("classic", "avoidance=bbr")))
	near, far := s.pair(s.listen())
	const size = 150_000
	for n := range uint64(2) {
		go func() { _, _ = near.Write(make([]byte, size)) }()
		must.Get(io.CopyN(io.Discard, far, size))
		s.await((n + 1) * size)
	}
	arm := must.Get(s.Policy(s.policy)).Rules[0].Arms[0]
	if got := total(arm.Timings); running(near) != "bbr" || got.Count < 2 || got.Bytes != 2*size || arm.Timings.Unfinished != 0 || arm.Counts["total.handed_over"] != 1 {
		t.Errorf("%s has %+v, and %d hand-overs", running(near), got, arm.Counts["total.handed_over"])
	}
	timed, counted, resent := total(arm.Timings).ResentBytes, arm.Counts["total.retransmitted_bytes"], info(near).Bytes_retrans
	if timed != resent || counted >= resent {
		t.Errorf("of %d bytes resent, the trial has %d and the algorithm %d", resent, timed, counted)
	}
}
