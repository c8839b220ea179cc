package bpf

import (
	"math"
	"slices"
	"unsafe"

	"ssctl/bpf/internal/replayed"
)

const (
	mss      = 1000
	ms       = millisecond
	infinite = math.MaxInt32 // an ssthresh that is not set
	bulk     = math.MaxInt   // an application that always has more to send
)

// The kernel's numbers.
const (
	caOpen, caCWR, caRecovery, caLoss = 0, 2, 3, 4
	established, ipv6                 = 1, 10
	pacedByUs, pacedByFq              = 1, 2
	eventCwndRestart                  = 1
)

const rateShift = 8 // of a rate in struct hot

// socket plays the kernel for one connection, and calls the hooks where the kernel would.
type socket struct {
	replayed.RawTcpSock
	*host
	Hot           replayed.RawHot
	CaState       uint8
	InFlight      uint32
	MinRttUs      uint32
	PacingRate    uint64
	PacedByOthers bool

	kernel   replayed.RawReplayedSocket // all else of it
	unsent   int                        // segments that the application has written
	plateau  uint32                     // the last one that was handed to CUBIC
	usageEnd uint32                     // Linux's record of how the window was used lasts until here
	burst    uint32                     // what left at once of a first window that was larger
	onSend   func(segments uint32)
}

// open starts a connection whose handshake took rtt. Its counts are all about to wrap.
func (h *host) open(rtt uint32, changes ...func(*socket)) *socket {
	const seq, count = math.MaxUint32 - 25*mss, math.MaxUint32 - 40
	s := &socket{host: h, MinRttUs: rtt, RawTcpSock: replayed.RawTcpSock{
		BytesAcked: 1, SndUna: seq, SndNxt: seq, WriteSeq: seq, Delivered: count, Lost: count,
		SndWnd: 1 << 30, MssCache: mss, SndCwndClamp: math.MaxUint32, SndCwnd: 10, SndSsthresh: infinite,
	}}
	flows := h.Maps["replayed_flow"]
	s.kernel.Storage = h.opened % flows.MaxEntries()
	s.kernel.Sock.SkCommon.SkcState, s.kernel.Sock.SkCommon.SkcFamily = established, ipv6 // to ::, so every key is zeros
	s.kernel.Sock.SkMaxPacingRate = math.MaxUint64
	s.kernel.Sock.SkPacingShift, s.kernel.Sock.SkGsoMaxSize = 10, 64<<10
	s.kernel.Net.Ipv4.SysctlTcpTsoRttLog = 9
	h.opened++
	must(h.t, flows.Put(s.kernel.Storage, make([]byte, flows.ValueSize())))
	for _, change := range changes {
		change(s)
	}
	if s.PacedByOthers {
		s.kernel.Sock.SkPacingStatus = pacedByFq
	}
	s.call(replayed.RawHookHOOK_INIT, 0)
	return s
}

// stream is open, for an application that always has data.
func (h *host) stream(rtt uint32, changes ...func(*socket)) *socket {
	s := h.open(rtt, changes...)
	s.write(bulk)
	return s
}

func window(segments uint32) func(*socket) { return func(s *socket) { s.SndCwnd = segments } }

func withoutMemory(s *socket) { s.kernel.Storage = math.MaxUint32 }

func (s *socket) call(hook replayed.RawHook, argument uint32) uint32 {
	return s.callWith(replayed.RawReplayCall{Hook: hook, Argument: argument})
}

func (s *socket) callWith(call replayed.RawReplayCall) uint32 {
	s.TcpMstamp, s.TcpClockCache = s.now, 1000*s.now
	s.WriteSeq = s.SndNxt + uint32(min(s.unsent, 1<<30/int(s.MssCache)))*s.MssCache
	s.PacketsOut = s.unacknowledged()
	s.SackedOut = s.PacketsOut - s.LostOut - s.InFlight
	if s.RttMin.S[0].V = s.MinRttUs; s.MinRttUs == 0 {
		s.RttMin.S[0].V = math.MaxUint32
	}
	s.kernel.Tcp, s.kernel.Connection.IcskCaState, s.kernel.Sock.SkPacingRate = s.RawTcpSock, s.CaState, s.PacingRate
	private := &s.kernel.Connection.IcskCaPriv
	hot, cubic := (*replayed.RawHot)(unsafe.Pointer(&private[CubicStateLimit/8])), (*replayed.RawBictcp)(unsafe.Pointer(private))
	hot.FirstBdp = s.Hot.FirstBdp

	call.Socket = s.kernel
	s.run(&call)
	s.kernel, s.RawTcpSock = call.Socket, call.Socket.Tcp
	s.Hot, s.plateau = *hot, cubic.LastMaxCwnd
	return call.Result
}

var phases, reasons = Phases(), Reasons()

func (s *socket) phase() string  { return termName(phases, s.Hot.Phase) }
func (s *socket) reason() string { return termName(reasons, s.Hot.Reason) }
func (s *socket) starting() bool { return slices.Contains(slowStartPhases, s.phase()) }

// resting is true if the flow's ACKs pass unseen although it is in slow start.
func (s *socket) resting() bool { return s.Hot.State == uint8(replayed.RawStateSTATE_RESTING) }

func (s *socket) report() Report {
	value, err := s.Maps["replayed_flow"].LookupBytes(s.kernel.Storage)
	must(s.t, err)
	report, err := s.decoder.DecodeFlow(value)
	must(s.t, err)
	return report
}

// policed is true if the flow has taken its path for a policed one, and so keeps an even pace.
func (s *socket) policed() bool {
	value, err := s.Maps["replayed_flow"].LookupBytes(s.kernel.Storage)
	must(s.t, err)
	schemas, err := s.algorithm.Schemas()
	must(s.t, err)
	field, found := schemas["flows"].Value.Field("policed")
	return found && field.Read(value) != 0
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

func (s *socket) unacknowledged() uint32 { return (s.SndNxt - s.SndUna) / s.MssCache }

func (s *socket) write(segments int) {
	s.unsent = segments
	s.send(math.MaxUint32)
}

// send transmits what both windows allow, up to most segments. If the hook then opens the window
// further, the pacing timer sends the rest.
func (s *socket) send(most uint32) {
	if s.unsent == 0 {
		return
	}
	s.call(replayed.RawHookHOOK_SEND, 0)
	if s.BytesSent == 0 && s.paced() {
		s.burst = 10 // which Linux never paces
	}
	most -= s.transmit(most)
	if first := s.SndCwnd; s.paced() && s.unsent > 0 && s.InFlight >= first {
		if s.call(replayed.RawHookHOOK_SEND, 0); s.SndCwnd > first {
			s.burst = first
			s.transmit(most)
		}
	}
}

// kernelsBurst is what leaves in a millisecond at the rate that the send hook has set.
func (s *socket) kernelsBurst() uint32 {
	sock := &s.kernel.Sock
	near := sock.SkGsoMaxSize >> (s.MinRttUs >> s.kernel.Net.Ipv4.SysctlTcpTsoRttLog)
	return uint32(min(sock.SkPacingRate>>sock.SkPacingShift+uint64(near), uint64(sock.SkGsoMaxSize))) / s.MssCache
}

func (s *socket) transmit(most uint32) uint32 {
	n := min(int(most), s.unsent, int(s.SndCwnd)-int(s.InFlight), int(s.SndWnd/s.MssCache)-int(s.unacknowledged()))
	sent := uint32(max(n, 0))
	s.unsent -= int(sent)
	s.InFlight += sent
	s.SndNxt += sent * s.MssCache
	s.BytesSent += uint64(sent) * uint64(s.MssCache)
	filled := s.InFlight >= s.SndCwnd
	if filled || sent > 0 && (int32(s.SndUna-s.usageEnd) >= 0 || s.MaxPacketsOut == 0 || s.IsCwndLimited == 0 && s.InFlight > s.MaxPacketsOut) {
		s.IsCwndLimited, s.MaxPacketsOut, s.usageEnd = 0, s.InFlight, s.SndNxt
		if filled {
			s.IsCwndLimited = 1
		}
	}
	if s.onSend != nil {
		s.onSend(sent)
	}
	return sent
}

func (s *socket) windowLimited() bool { return s.IsCwndLimited != 0 || s.SndCwnd < 2*s.MaxPacketsOut }

// receive takes an ACK as far as the kernel's search for loss. An rtt of 0 is no sample.
func (s *socket) receive(cumulative, delivered, rtt uint32) {
	s.SndUna += cumulative * s.MssCache
	s.BytesAcked += uint64(cumulative) * uint64(s.MssCache)
	s.Delivered += delivered
	s.InFlight -= delivered
	if rtt != 0 && (s.MinRttUs == 0 || rtt < s.MinRttUs) {
		s.MinRttUs = rtt
	}
	s.DeliveredMstamp = s.now
	sample := replayed.RawAckSample{PktsAcked: cumulative, RttUs: int32(rtt)}
	if rtt == 0 {
		sample.RttUs = -1
	}
	s.callWith(replayed.RawReplayCall{Hook: replayed.RawHookHOOK_ACKED, Sample: sample})
}

// grow is the rest of an ACK that showed no congestion.
func (s *socket) grow(delivered uint32) {
	if s.CaState != caCWR && s.CaState != caRecovery {
		s.call(replayed.RawHookHOOK_GROW, delivered)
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

// swiftRound acknowledges one whole flight as a link of 800 Mbit/s would, so many segments at a time.
func (s *socket) swiftRound(rtt, stretch uint32) {
	const perSegment = 10
	s.now += uint64(rtt)
	for left := s.InFlight; left > 0; left -= min(stretch, left) {
		s.ack(min(stretch, left), rtt)
		s.now += uint64(perSegment * stretch)
		rtt += perSegment * stretch
	}
}

func (s *socket) lose(segments uint32) {
	s.Lost += segments
	s.LostOut += segments
	s.InFlight -= segments
}

func (s *socket) enter(state uint8) {
	s.call(replayed.RawHookHOOK_STATE, uint32(state))
	s.CaState = state
}

// reduce is the kernel's answer to congestion. Only a loss can be undone.
func (s *socket) reduce(state uint8) {
	s.PriorCwnd, s.PriorSsthresh = s.SndCwnd, 0
	if state != caCWR {
		s.PriorSsthresh = max(s.SndSsthresh, s.SndCwnd/2+s.SndCwnd/4)
	}
	ssthresh := s.call(replayed.RawHookHOOK_SSTHRESH, 0)
	s.SndSsthresh = ssthresh
	if state == caLoss {
		s.lose(s.InFlight)
		s.SndCwnd = 1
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
	s.SndCwnd = 1
	s.enter(caLoss)
}

// reopen ends a reduction, with all that was lost repaired.
func (s *socket) reopen() {
	repaired := s.unacknowledged() - s.InFlight
	s.SndUna += repaired * s.MssCache
	s.BytesAcked += uint64(repaired) * uint64(s.MssCache)
	s.LostOut = 0
	if s.CaState != caLoss {
		s.SndCwnd = s.SndSsthresh
	}
	s.enter(caOpen)
}

// undo takes back a reduction: what seemed lost is still in flight.
func (s *socket) undo() {
	cwnd := s.call(replayed.RawHookHOOK_UNDO, 0)
	s.SndCwnd, s.SndSsthresh = cwnd, max(s.SndSsthresh, s.PriorSsthresh)
	s.InFlight, s.LostOut = s.unacknowledged(), 0
	s.enter(caOpen)
}

// idle lets the flight drain, and restarts the window a while later.
func (s *socket) idle() { s.pause(10*second, true) }

// pause lets the flight drain, and waits. Linux restarts the window if tcp_slow_start_after_idle is on.
func (s *socket) pause(while uint32, restarts bool) {
	s.unsent = 0
	s.ack(s.InFlight, s.MinRttUs)
	s.now += uint64(while)
	if restarts {
		s.restart()
	}
}

func (s *socket) restart() {
	s.call(replayed.RawHookHOOK_EVENT, eventCwndRestart)
	s.SndSsthresh = max(s.SndSsthresh, s.SndCwnd/2+s.SndCwnd/4)
	s.SndCwnd = min(s.SndCwnd, 10)
}

func (s *socket) paced() bool { return s.Hot.Rate != 0 }

func (s *socket) close() { s.call(replayed.RawHookHOOK_RELEASE, 0) }

func (s *socket) wantPhase(phase string) {
	s.t.Helper()
	if s.phase() != phase {
		s.t.Fatalf("in phase %s with a window of %d; want %s", s.phase(), s.SndCwnd, phase)
	}
}

func (s *socket) wantWindow(cwnd uint32) {
	s.t.Helper()
	if s.SndCwnd != cwnd {
		s.t.Fatalf("a window of %d in phase %s; want %d", s.SndCwnd, s.phase(), cwnd)
	}
}

func (s *socket) wantSsthresh(ssthresh uint32) {
	s.t.Helper()
	if s.SndSsthresh != ssthresh {
		s.t.Fatalf("ssthresh is %d in phase %s; want %d", s.SndSsthresh, s.phase(), ssthresh)
	}
}

// wantExit checks that the host has counted one exit, this flow's.
func (s *socket) wantExit(reason string) {
	s.t.Helper()
	if s.starting() || s.reason() != reason {
		s.t.Fatalf("in phase %s with reason %q and a window of %d; want an exit by %s", s.phase(), s.reason(), s.SndCwnd, reason)
	}
	s.wantCount("exit.", 1)
	s.wantCount("exit."+reason, 1)
	s.wantBalance()
}
