package bpf

import (
	"math"
	"slices"

	"ssctl/bpf/internal/object"
)

const (
	mss      = 1000
	ms       = millisecond
	infinite = math.MaxInt32 // an ssthresh that is not set
	bulk     = math.MaxInt   // an application that always has more to send
)

// As in c/shared/flow.h.
const (
	caOpen, caCWR, caRecovery, caLoss = 0, 2, 3, 4
	acksNone, acksSome                = 0, 2
	sendsNone, sendsCheck, sendsBurst = 0, 1, 2
	firstRecoveryNow                  = 1
	avoidanceReno                     = 1
	steerAlgorithm                    = 1
	rateShift                         = 8
)

// socket plays the kernel and c/kernel/hooks.h for one connection. Its congestion avoidance is Reno's, with
// CUBIC's reduction unless the flow has chosen Reno.
type socket struct {
	object.RawConn
	*host
	index   uint32
	unsent  int    // segments that the application has written
	credit  uint32 // towards congestion avoidance's next segment
	plateau uint32 // the last one that was handed to CUBIC
	// Linux's record of how the window was used, which lasts until usageEnd is acknowledged.
	largestFlight, usageEnd uint32
	windowFilled            bool
	lastACK                 uint64
	burst                   uint32 // what left at once of a first window that was larger
	onSend                  func(segments uint32)
}

// open starts a connection whose handshake took rtt. Its counts are all about to wrap.
func (h *host) open(rtt uint32, changes ...func(*socket)) *socket {
	const seq, count = math.MaxUint32 - 25*mss, math.MaxUint32 - 40
	s := &socket{host: h, index: h.opened % h.Maps["replayed_flow"].MaxEntries(), RawConn: object.RawConn{
		BytesAcked: 1, SndUna: seq, SndNxt: seq, WriteSeq: seq, Delivered: count, Lost: count,
		ReceiveWindowBytes: 1 << 30, Mss: mss, MinRttUs: rtt, CwndClamp: math.MaxUint32, Cwnd: 10, Ssthresh: infinite,
	}}
	h.opened++
	flows := h.Maps["replayed_flow"]
	must(h.t, flows.Put(s.index, make([]byte, flows.ValueSize())))
	for _, change := range changes {
		change(s)
	}
	s.step(object.RawStepSTEP_INIT)
	return s
}

// stream is open, for an application that always has data.
func (h *host) stream(rtt uint32, changes ...func(*socket)) *socket {
	s := h.open(rtt, changes...)
	s.write(bulk)
	return s
}

func window(segments uint32) func(*socket) { return func(s *socket) { s.Cwnd = segments } }

func withoutMemory(s *socket) { s.index = math.MaxUint32 }

func (s *socket) step(step object.RawStep) {
	s.NowUs = s.now
	if step == object.RawStepSTEP_PAUSE {
		s.NowUs = s.lastACK
	}
	s.WindowLimited = s.windowLimited()
	s.WriteSeq = s.SndNxt + uint32(min(s.unsent, 1<<30/int(s.Mss)))*s.Mss
	call := object.RawReplayCall{Conn: s.RawConn, Step: step, Flow: s.index}
	s.run(&call)
	s.RawConn = call.Conn
	if s.Plateau != 0 {
		s.plateau = s.Plateau
	}
	s.Event, s.Plateau, s.RttUs, s.Acked = 0, 0, 0, 0
}

var phases, reasons = Phases(), Reasons()

func (s *socket) phase() string  { return termName(phases, s.Hot.Phase) }
func (s *socket) reason() string { return termName(reasons, s.Hot.Reason) }
func (s *socket) starting() bool { return slices.Contains(slowStartPhases, s.phase()) }

func (s *socket) report() Report {
	value, err := s.Maps["replayed_flow"].LookupBytes(s.index)
	must(s.t, err)
	report, err := s.decoder.DecodeFlow(value)
	must(s.t, err)
	return report
}

func (s *socket) variable(name string) uint64 {
	for _, variable := range s.report().Variables {
		if variable.Name == name {
			return variable.Value
		}
	}
	s.t.Fatalf("%s has no variable %s", s.algorithm.Name, name)
	return 0
}

func (s *socket) unacknowledged() uint32 { return (s.SndNxt - s.SndUna) / s.Mss }

func (s *socket) wake(acked uint32) {
	if s.Hot.Restarted {
		s.step(object.RawStepSTEP_RESTART)
	}
	wanted := uint64(min(s.unsent, math.MaxUint32)) + uint64(s.unacknowledged()+acked)
	if s.phase() == "waiting" && (2*wanted > uint64(s.Cwnd) || s.Cwnd >= s.Ssthresh) {
		s.Acked = acked
		s.step(object.RawStepSTEP_BEGIN)
	}
}

func (s *socket) write(segments int) {
	s.unsent = segments
	s.send(math.MaxUint32)
}

// send transmits what both windows allow, up to most segments.
func (s *socket) send(most uint32) {
	if s.unsent == 0 {
		return
	}
	s.notePause()
	if s.Hot.Paused && uint64(s.unsent)+uint64(s.unacknowledged()) > 10 {
		s.step(object.RawStepSTEP_PAUSE_END)
	}
	if s.Hot.HandlesSends != sendsNone {
		s.wake(0)
	}
	if s.Hot.HandlesSends == sendsBurst && uint64(s.unsent)+uint64(s.InFlight) > uint64(s.Cwnd) {
		s.burst = s.Cwnd
		s.endBurst()
	}
	n := min(int(most), s.unsent, int(s.Cwnd)-int(s.InFlight), int(s.ReceiveWindowBytes/s.Mss)-int(s.unacknowledged()))
	sent := uint32(max(n, 0))
	s.unsent -= int(sent)
	s.InFlight += sent
	s.SndNxt += sent * s.Mss
	s.BytesSent += uint64(sent) * uint64(s.Mss)
	if filled := s.InFlight >= s.Cwnd; filled || sent > 0 && (int32(s.SndUna-s.usageEnd) >= 0 || s.largestFlight == 0 || !s.windowFilled && s.InFlight > s.largestFlight) {
		s.windowFilled, s.largestFlight, s.usageEnd = filled, s.InFlight, s.SndNxt
	}
	if s.onSend != nil {
		s.onSend(sent)
	}
}

func (s *socket) windowLimited() bool { return s.windowFilled || s.Cwnd < 2*s.largestFlight }

func (s *socket) notePause() {
	if s.Hot.Keeps && !s.Hot.Paused && s.unacknowledged() == 0 {
		s.step(object.RawStepSTEP_PAUSE)
	}
}

func (s *socket) endBurst() {
	if s.Hot.HandlesSends == sendsBurst {
		s.step(object.RawStepSTEP_BURST_END)
	}
}

// receive takes an ACK as far as the kernel's search for loss. An rtt of 0 is no sample.
func (s *socket) receive(cumulative, delivered, rtt uint32) {
	s.SndUna += cumulative * s.Mss
	s.BytesAcked += uint64(cumulative) * uint64(s.Mss)
	s.Delivered += delivered
	s.InFlight -= delivered
	if rtt != 0 && (s.MinRttUs == 0 || rtt < s.MinRttUs) {
		s.MinRttUs = rtt
	}
	s.lastACK = s.now
	larger := s.Hot.WakeFlight != 0 && s.unacknowledged()+cumulative > min(uint32(s.Hot.WakeFlight), s.Cwnd-1)
	if s.Hot.HandlesAcks == acksNone || s.Hot.HandlesAcks == acksSome && int32(s.SndUna-s.Hot.LookAt) <= 0 && !larger {
		return
	}
	s.endBurst()
	s.wake(cumulative)
	if s.phase() != "waiting" {
		s.RttUs, s.Acked = rtt, cumulative
		s.step(object.RawStepSTEP_ACK)
	}
}

// grow is the rest of an ACK that showed no congestion.
func (s *socket) grow(delivered uint32) {
	if s.CaState == caCWR || s.CaState == caRecovery {
		return
	}
	grown := s.Cwnd + uint32(s.Hot.Grow)
	if s.Hot.Steer != steerAlgorithm && s.windowLimited() {
		if s.Cwnd < s.Ssthresh {
			s.Cwnd = min(s.Cwnd+delivered, s.Ssthresh)
		} else if s.credit += delivered; s.credit >= s.Cwnd {
			s.Cwnd, s.credit = s.Cwnd+1, 0
		}
		s.Cwnd = min(s.Cwnd, s.CwndClamp)
	}
	if s.Hot.Grow != 0 {
		s.Cwnd, s.Hot.Grow, s.credit = max(s.Cwnd, grown), 0, 0
	}
}

// ack acknowledges segments in order, and sends what that allows.
func (s *socket) ack(segments, rtt uint32) {
	s.receive(segments, segments, rtt)
	s.grow(segments)
	s.send(math.MaxUint32)
}

// acks is n ACKs of one segment each, in no time.
func (s *socket) acks(n, rtt uint32) {
	for range n {
		s.ack(1, rtt)
	}
}

// rounds acknowledges one whole flight for each RTT, in about 16 ACKs at the end of that time.
func (s *socket) rounds(rtts ...uint32) {
	for _, rtt := range rtts {
		s.now += uint64(rtt)
		for left, size := s.InFlight, max(s.InFlight/16, 1); left > 0; left -= min(size, left) {
			s.ack(min(size, left), rtt)
		}
	}
}

func (s *socket) lose(segments uint32) {
	s.Lost += segments
	s.InFlight -= segments
}

func (s *socket) enter(state uint8) {
	s.CaState = state
	if state >= caCWR || s.Hot.FirstRecovery == firstRecoveryNow || s.phase() == "recovery" {
		s.step(object.RawStepSTEP_STATE)
	}
}

// reduce is the kernel's answer to congestion. Only a loss can be undone.
func (s *socket) reduce(state uint8) {
	s.PriorCwnd, s.PriorSsthresh = s.Cwnd, 0
	if state != caCWR {
		s.PriorSsthresh = max(s.Ssthresh, s.Cwnd/2+s.Cwnd/4)
	}
	s.Hot.Reduced = true
	if s.Hot.Avoidance == avoidanceReno {
		s.Ssthresh = max(s.Cwnd/2, 2)
	} else {
		s.Ssthresh = max(uint32(uint64(s.Cwnd)*7/10), 2)
	}
	if state == caLoss {
		s.lose(s.InFlight)
		s.Cwnd = 1
	}
	s.enter(state)
}

func (s *socket) loss(segments uint32) {
	s.lose(segments)
	s.reduce(caRecovery)
}

func (s *socket) mark() {
	s.DeliveredCe++
	s.reduce(caCWR)
}

// timeout asks for no second reduction while one is under way.
func (s *socket) timeout() {
	if s.CaState < caCWR {
		s.reduce(caLoss)
		return
	}
	s.lose(s.InFlight)
	s.Cwnd = 1
	s.enter(caLoss)
}

// reopen ends a reduction, with all that was lost repaired.
func (s *socket) reopen() {
	repaired := s.unacknowledged() - s.InFlight
	s.SndUna += repaired * s.Mss
	s.BytesAcked += uint64(repaired) * uint64(s.Mss)
	if s.CaState != caLoss {
		s.Cwnd = s.Ssthresh
	}
	s.enter(caOpen)
}

// undo takes back a reduction: what seemed lost is still in flight.
func (s *socket) undo() {
	if s.Hot.Undoable || s.phase() == "retreat" {
		s.step(object.RawStepSTEP_UNDO)
	}
	s.Cwnd, s.Ssthresh = max(s.Cwnd, s.PriorCwnd), max(s.Ssthresh, s.PriorSsthresh)
	s.InFlight = s.unacknowledged()
	s.enter(caOpen)
}

// idle lets the flight drain, and restarts the window a while later.
func (s *socket) idle() { s.pause(10*second, true) }

// pause lets the flight drain, and waits. Linux restarts the window if tcp_slow_start_after_idle is on.
func (s *socket) pause(while uint32, restarts bool) {
	s.unsent = 0
	s.ack(s.InFlight, s.MinRttUs)
	s.now += uint64(while)
	if !restarts {
		return
	}
	s.endBurst()
	s.notePause()
	s.Hot.Restarted, s.Hot.HandlesSends = true, sendsCheck
	s.Ssthresh = max(s.Ssthresh, s.Cwnd/2+s.Cwnd/4)
	s.Cwnd = min(s.Cwnd, 10)
}

func (s *socket) paced() bool { return s.Hot.Rate != 0 }

func (s *socket) close() { s.step(object.RawStepSTEP_CLOSE) }

func (s *socket) wantPhase(phase string) {
	s.t.Helper()
	if s.phase() != phase {
		s.t.Fatalf("in phase %s with a window of %d; want %s", s.phase(), s.Cwnd, phase)
	}
}

func (s *socket) wantWindow(cwnd uint32) {
	s.t.Helper()
	if s.Cwnd != cwnd {
		s.t.Fatalf("a window of %d in phase %s; want %d", s.Cwnd, s.phase(), cwnd)
	}
}

func (s *socket) wantSsthresh(ssthresh uint32) {
	s.t.Helper()
	if s.Ssthresh != ssthresh {
		s.t.Fatalf("ssthresh is %d in phase %s; want %d", s.Ssthresh, s.phase(), ssthresh)
	}
}

// wantExit checks that the host has counted one exit, this flow's.
func (s *socket) wantExit(reason string) {
	s.t.Helper()
	if s.starting() || s.reason() != reason {
		s.t.Fatalf("in phase %s with reason %q and a window of %d; want an exit by %s", s.phase(), s.reason(), s.Cwnd, reason)
	}
	s.wantCount("exit.", 1)
	s.wantCount("exit."+reason, 1)
	s.wantBalance()
}
