package bpf

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"ssctl/bpf/internal/object"
	"ssctl/internal/testing/kerneltest"
)

// knowing returns a host that has seen its path carry 1000 segments in 100 ms.
func knowing(t *testing.T, name string, settings ...string) *host {
	t.Helper()
	h := load(t, name, append(settings, "resume=on")...)
	h.savePath(1000, 100*ms)
	return h
}

// reconnoitre opens a connection and acknowledges its first flight.
func (h *host) reconnoitre(rtt uint32, changes ...func(*socket)) *socket {
	s := h.stream(rtt, changes...)
	h.now += uint64(rtt)
	s.acks(s.InFlight, rtt)
	return s
}

func (h *host) wantRecord(kept, inUse bool) {
	h.t.Helper()
	if record, found := h.savedPath(); found != kept || (record.InUse != 0) != inUse {
		h.t.Fatalf("the record is %+v; want kept=%t and in use=%t", record, kept, inUse)
	}
}

func TestResumeJumpsToHalfOfTheRecordOnceTheFirstFlightIsAcknowledged(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		s := knowing(t, name, "pacing=off").stream(100 * ms)
		s.now += 100 * ms
		s.acks(s.InFlight-1, 100*ms)
		s.wantPhase("slow_start")
		s.acks(1, 100*ms)
		s.wantPhase("unvalidated")
		s.wantWindow(500)
		s.wantPacing(500, 100*ms)
		s.wantRecord(true, true)

		s.rounds(100 * ms)
		s.wantPhase("slow_start")
		s.wantRecord(true, false)
		s.wantCount("action.resume_jump", 1)
		s.wantBalance()
	})
}

func TestResumeIsOffUnlessAskedFor(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		h := load(t, name)
		h.savePath(1000, 100*ms)
		h.reconnoitre(100 * ms).wantPhase("slow_start")
	})
}

func TestAJumpStaysWithinMaxJumpTheClampAndSsthresh(t *testing.T) {
	knowing(t, "classic", "max_jump=70").reconnoitre(100 * ms).wantWindow(70)
	knowing(t, "classic").reconnoitre(100*ms, func(s *socket) { s.SndCwndClamp = 80 }).wantWindow(80)
	s := knowing(t, "classic").reconnoitre(100*ms, func(s *socket) { s.SndSsthresh = 90 })
	s.wantPhase("unvalidated")
	s.wantWindow(89)
}

func TestResumeTakesAVeryDifferentRTTForAnotherPath(t *testing.T) {
	for rtt, phase := range map[uint32]string{50 * ms: "slow_start", 50*ms + 1: "unvalidated", second: "unvalidated", second + 1: "slow_start"} {
		knowing(t, "classic").reconnoitre(rtt).wantPhase(phase)
	}
}

func TestARecordExpires(t *testing.T) {
	knowing(t, "classic", "resume_lifetime=100ms").reconnoitre(100 * ms).wantPhase("unvalidated")
	s := knowing(t, "classic", "resume_lifetime=99ms").reconnoitre(100 * ms)
	s.wantPhase("slow_start")
	s.wantRecord(false, false)
}

func TestARecordServesOneConnectionAtATime(t *testing.T) {
	h := knowing(t, "classic")
	first := h.reconnoitre(100 * ms)
	h.reconnoitre(100 * ms).wantPhase("slow_start")
	first.close()
	h.reconnoitre(100 * ms).wantPhase("unvalidated")
}

func TestAFlowWithNothingMoreToSendLeavesTheRecordAloneUntilItHas(t *testing.T) {
	s := knowing(t, "classic").open(100 * ms)
	s.write(10)
	s.now += 100 * ms
	s.ack(10, 100*ms)
	s.wantWindow(20)
	s.wantRecord(true, false)

	s.write(bulk)
	s.now += 100 * ms
	s.ack(1, 100*ms)
	s.wantWindow(500)
}

func TestCongestionBeforeTheJumpRulesItOut(t *testing.T) {
	s := knowing(t, "classic").stream(100 * ms)
	s.loss(1)
	s.undo()
	s.rounds(100*ms, 100*ms)
	s.wantCount("action.resume_jump", 0)
	s.wantRecord(true, false)
}

func TestATimeoutAfterTheJumpDeletesTheRecord(t *testing.T) {
	s := knowing(t, "classic").reconnoitre(100 * ms)
	s.timeout()
	s.wantExit("timeout")
	s.wantRecord(false, false)
}

func TestEveryAlgorithmRetreatsFromAJumpThatMeetsCongestion(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		s := knowing(t, name).reconnoitre(100 * ms)
		s.acks(40, 100*ms)
		s.loss(400)
		s.wantPhase("retreat")
		if s.SndSsthresh > 50 {
			t.Errorf("the retreat aims at %d, though under 100 segments are known to fit", s.SndSsthresh)
		}
		s.wantRecord(false, false)
		s.wantCount("action.resume_retreat", 1)
		s.wantExit("loss")
	})
}

func TestARecordHoldsWhatThePathCarriedInOneRTTButNotBelowFourInitialWindows(t *testing.T) {
	for bdp, kept := range map[uint32]bool{200: true, 35: false} {
		tr := load(t, "classic", "resume=on").download(bottleneck{rtt: 100 * ms, bdp: bdp, stretch: 5})
		tr.untilExit(8 * bdp)
		tr.wantRecord(kept, false)
		if record, _ := tr.savedPath(); kept && (record.Bytes < 190*mss || record.Bytes > 200*mss || record.MinRttUs != 100*ms) {
			t.Errorf("a path of 200 segments and 100 ms was saved as %+v", record)
		}
	}
}

func TestANewRecordDisplacesAnOldOneOnceTheTableIsFull(t *testing.T) {
	h := load(t, "classic", "resume=on")
	paths := h.Maps["paths"]
	keys := make([]object.RawPathKey, paths.MaxEntries()+100)
	for i := range keys {
		keys[i].NetnsCookie = uint64(i) + 1
	}
	_, err := paths.BatchUpdate(keys, make([]object.RawPath, len(keys)), nil)
	must(t, err)
	h.download(bottleneck{rtt: 100 * ms, bdp: 100, stretch: 5}).untilExit(800)
	h.wantRecord(true, false)
	h.wantCount("failure.", 0)
}

// carefulResume is the table of phases in docs/algorithms/careful-resume.md, around plain slow start.
// It counts segments from 0.
type carefulResume struct {
	phase                  string
	jump, cwnd, pipe       uint32
	firstOfJump, endOfJump uint32
	jumpedAt               uint64
}

// ack takes an ACK of n segments, which acked includes.
func (m *carefulResume) ack(now uint64, acked, sent, n uint32, windowLimited bool) {
	flight := sent - acked + n
	grown := m.cwnd
	if windowLimited {
		grown += n
	}
	m.pipe += n
	switch {
	case m.phase == "reconnaissance" && acked >= 10:
		m.phase, m.cwnd, m.pipe, m.firstOfJump, m.jumpedAt = "unvalidated", m.jump, flight-n, sent, now
	case m.phase != "unvalidated":
		if m.cwnd = grown; m.phase == "validating" && acked >= m.endOfJump {
			m.phase = "slow_start"
		}
	case flight < m.cwnd && acked <= m.firstOfJump && now-m.jumpedAt < 100*ms:
	case flight > max(m.pipe, 10):
		m.phase, m.cwnd, m.endOfJump = "validating", flight, sent
	default:
		m.phase, m.cwnd = "slow_start", max(m.pipe, 10)
	}
}

func TestResumeFollowsAModelOfTheRFCOnEveryACK(t *testing.T) {
	kerneltest.Require(t)
	retreats := 0
	rapid.Check(t, func(t *rapid.T) {
		h := newHost(t, "classic", "resume=on")
		saved := rapid.Uint32Range(60, 400).Draw(t, "saved window")
		h.savePath(saved, 100*ms)
		s, model := h.stream(100*ms), carefulResume{phase: "reconnaissance", jump: saved / 2, cwnd: 10}
		perACK := rapid.SampledFrom([]uint32{30, 8, 3, 1}).Draw(t, "segments sent after an ACK")
		for range rapid.SampledFrom([]int{15, 8, 60}).Draw(t, "ACKs") {
			n := rapid.Uint32Range(1, min(s.InFlight, 6)).Draw(t, "segments")
			h.now += rapid.Uint64Range(0, 20).Draw(t, "gap") * ms
			model.ack(h.now, uint32(s.BytesAcked/mss)+n, uint32(s.BytesSent/mss), n, s.windowLimited())
			s.receive(n, n, 100*ms)
			s.grow(n)
			s.wantWindow(model.cwnd)
			if model.phase != "reconnaissance" {
				s.wantPhase(model.phase)
			}
			s.send(perACK)
		}
		if model.phase == "unvalidated" || model.phase == "validating" {
			retreats++
			checkRetreat(t, s, model.pipe)
		}
	})
	if retreats == 0 {
		t.Error("no sequence ended on probation")
	}
}

func checkRetreat(t *rapid.T, s *socket, pipe uint32) {
	s.loss(rapid.Uint32Range(1, s.InFlight).Draw(t, "lost"))
	s.wantPhase("retreat")
	held, delivered := s.SndSsthresh, s.InFlight
	if held > max(pipe/2, 2) {
		t.Fatalf("the retreat aims at %d, with a pipe of %d", held, pipe)
	}
	if delivered > 1 {
		s.receive(0, delivered-1, 100*ms)
		s.wantSsthresh(held)
	}
	s.receive(0, s.InFlight, 100*ms)
	s.reopen()
	s.write(bulk)
	s.ack(1, 100*ms)
	s.wantPhase("avoidance")
	// The RFC's bound counts more than one round trip's deliveries, so we stay below it.
	if most := max((pipe+delivered)/2, 2); s.SndSsthresh > most || s.SndSsthresh+1 < delivered*49/100 {
		t.Fatalf("left with an ssthresh of %d; want %d to %d", s.SndSsthresh, delivered/2, most)
	}
	s.wantRecord(false, false)
}

func TestAnExitThatTheJumpOverrulesLeavesTheFlowInSlowStart(t *testing.T) {
	s := knowing(t, "hystartpp", "mode=lss").stream(100 * ms)
	s.now += 100 * ms
	s.acks(9, 100*ms)
	s.receive(1, 1, 100*ms) // the jump, of which pacing has let nothing out yet
	s.wantPhase("unvalidated")
	for range 10 {
		s.receive(1, 1, 130*ms)
	}
	s.wantPhase("unvalidated")

	s.send(math.MaxUint32)
	s.rounds(130*ms, 130*ms)
	s.wantPhase("slow_start")
	s.rounds(160*ms, 160*ms)
	s.wantExit("delay")
}

func TestAnExitDuringProbationDoesNotCancelTheRetreat(t *testing.T) {
	s := knowing(t, "hystart", "detect=delay").reconnoitre(100 * ms)
	s.acks(60, 130*ms)
	s.wantExit("delay")
	s.loss(s.InFlight - 160)
	s.wantPhase("retreat")
	s.receive(0, 160, 130*ms)
	s.wantSsthresh(80)
	s.wantCount("action.resume_retreat", 1)
	s.wantRecord(false, false)
	s.wantBalance()
}

func TestARetreatEndsAtBetaTimesWhatOneFlightGotThrough(t *testing.T) {
	for beta, want := range map[string]uint32{"0.5": 80, "0.7": 112} {
		s := knowing(t, "classic", "resume_beta="+beta).reconnoitre(100 * ms)
		s.acks(180, 100*ms)
		s.loss(s.InFlight - 160)
		s.receive(0, 160, 100*ms)
		s.wantSsthresh(want)
		if s.plateau != 160 {
			t.Errorf("CUBIC's plateau is %d; want the 160 segments that the path held", s.plateau)
		}
	}
}

func TestAFastOpenClientIsANewConnection(t *testing.T) {
	synData := func(s *socket) { s.BytesAcked, s.BytesSent = 501, 500 }
	load(t, "glide").stream(100*ms, synData).wantWindow(20)
	knowing(t, "classic").reconnoitre(100*ms, synData).wantPhase("unvalidated")
}
