package bpf

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ssctl/bpf/internal/replayed"
)

// legalValue draws from a parameter's whole range, its ends and default most often.
func legalValue(p Parameter) *rapid.Generator[uint32] {
	if !p.numeric() {
		return rapid.Uint32Range(0, uint32(len(p.Words())-1))
	}
	special := []uint32{p.Default, p.Default, p.Default, p.Default, p.Min, p.Max, max(p.Min, 1)}
	if p.Zero != "" {
		special = append(special, 0)
	}
	return rapid.OneOf(rapid.SampledFrom(special), rapid.SampledFrom(special), rapid.Uint32Range(p.Min, p.Max))
}

func drawCount(t *rapid.T, key string, least, most int) string {
	return fmt.Sprintf("%s=%d", key, rapid.IntRange(least, most).Draw(t, key))
}

// drawSettings draws every parameter. A value that clashes with another keeps its default.
func drawSettings(t *rapid.T, name string) []string {
	algorithm := find(t, name)
	var settings []string
	for _, p := range algorithm.Parameters {
		more := append(slices.Clone(settings), p.Key+"="+p.Format(legalValue(p).Draw(t, p.Key)))
		if _, err := algorithm.Assign(nil, more...); err == nil {
			settings = more
		}
	}
	return settings
}

// monkey does to a socket whatever a peer, a path and an application can.
type monkey struct {
	*socket
	t             *rapid.T
	rtt           uint32
	largestFlight uint32
}

const largestWindow = 200_000 // keeps a flight within the sequence space

func newMonkey(t *rapid.T, h *host) *monkey {
	m := &monkey{t: t, rtt: rapid.SampledFrom([]uint32{50 * ms, 1, 40, 600 * ms, 60 * second}).Draw(t, "rtt")}
	h.now = rapid.SampledFrom([]uint64{h.now, math.MaxUint32 - 100*ms, 1 << 52}).Draw(t, "clock")
	if rapid.Bool().Draw(t, "known path") {
		h.savePath(rapid.Uint32Range(40, 5000).Draw(t, "saved window"), m.rtt)
	}
	m.socket = h.open(rapid.SampledFrom([]uint32{m.rtt, m.rtt, 0, 10 * m.rtt}).Draw(t, "handshake"), func(s *socket) {
		s.MssCache = rapid.SampledFrom([]uint32{mss, 48, 8948}).Draw(t, "mss")
		s.SndCwndClamp = rapid.SampledFrom([]uint32{largestWindow, largestWindow, 300, 15, 2}).Draw(t, "clamp")
		s.SndCwnd = min(rapid.SampledFrom([]uint32{10, 1, 2, 4, 32}).Draw(t, "initial window"), s.SndCwndClamp)
		s.SndSsthresh = rapid.SampledFrom([]uint32{infinite, infinite, infinite, 200, 20, 2}).Draw(t, "ssthresh")
		s.PacedByOthers = rapid.Bool().Draw(t, "fq")
		s.PacingRate = rapid.SampledFrom([]uint64{1e6, 0, math.MaxUint64}).Draw(t, "pacing rate")
	})
	m.write(bulk)
	return m
}

// act takes one step. Most are ACKs, so that flows get far.
func (m *monkey) act() {
	open := m.CaState < caCWR
	switch step := rapid.IntRange(0, 39).Draw(m.t, "step"); {
	case step == 39 && open && m.InFlight > 0:
		m.loss(rapid.Uint32Range(1, m.InFlight).Draw(m.t, "lost"))
	case step == 38 && open:
		m.mark()
	case step == 37:
		m.timeout()
	case step == 36 && open && m.InFlight == m.unacknowledged():
		m.largestFlight = max(m.largestFlight, m.InFlight)
		m.pause(rapid.SampledFrom([]uint32{10 * second, 1, 600 * second}).Draw(m.t, "pause"), rapid.Bool().Draw(m.t, "restart"))
	case step >= 34 && m.CaState > caCWR:
		m.undo()
	case step >= 31 && !open:
		m.reopen()
	case step >= 29 && !open:
		m.lose(rapid.Uint32Range(0, m.InFlight).Draw(m.t, "lost"))
	case step == 28:
		m.write(rapid.SampledFrom([]int{bulk, 0, 1, 7, 100}).Draw(m.t, "written"))
	case step == 27:
		m.SndWnd = rapid.SampledFrom([]uint32{1 << 30, 0, 32000}).Draw(m.t, "receive window")
	case step >= 22:
		m.rtt = uint32(min(max(uint64(m.rtt)*rapid.Uint64Range(2, 20).Draw(m.t, "RTT in eighths")/8, 1), 120*second))
	default:
		m.train()
	}
}

// train is a run of like ACKs.
func (m *monkey) train() {
	size := rapid.SampledFrom([]uint32{1, 2, 8, 45, largestWindow, 0}).Draw(m.t, "segments in an ACK")
	gap := uint64(m.rtt) / rapid.SampledFrom([]uint64{16, 3, 1, 200, math.MaxUint32}).Draw(m.t, "ACKs in an RTT")
	sample := rapid.SampledFrom([]uint32{m.rtt, m.rtt, m.rtt, 0}).Draw(m.t, "sample")
	sends := rapid.SampledFrom([]uint32{largestWindow, 3, 0}).Draw(m.t, "segments sent after an ACK")
	for range rapid.SampledFrom([]int{12, 1, 30}).Draw(m.t, "ACKs") {
		m.now += gap
		m.checkedACK(min(size, m.InFlight), sample)
		m.send(sends)
	}
}

func (m *monkey) checkedACK(delivered, sample uint32) {
	m.call(replayed.RawHookHOOK_SEND, 0)
	before, growth := *m.socket, uint64(m.algorithm.Growth)
	wasStarting, wasWaiting := m.starting(), m.phase() == "waiting"
	m.largestFlight = max(m.largestFlight, m.InFlight)
	cumulative, linuxGrows := delivered, m.windowLimited()
	if m.CaState == caRecovery {
		cumulative = 0
	}
	m.receive(cumulative, delivered, sample)
	m.grow(delivered)
	m.check()
	if !wasStarting || wasWaiting || m.SndCwnd <= before.SndCwnd {
		return
	}
	if m.SndCwnd > max(before.SndSsthresh, before.SndCwnd)+1 { // congestion avoidance may add one on the same ACK
		m.t.Fatalf("the window grew from %d to %d, past an ssthresh of %d", before.SndCwnd, m.SndCwnd, before.SndSsthresh)
	}
	if phase := m.phase(); m.values["resume"] == on && (phase == "unvalidated" || termName(phases, before.Hot.Phase) == "unvalidated") {
		return
	}
	if uint64(m.SndCwnd-before.SndCwnd) > (growth-1)*uint64(delivered)+1 {
		m.t.Fatalf("%d segments grew the window from %d to %d", delivered, before.SndCwnd, m.SndCwnd)
	}
	if asLinux := linuxGrows && m.SndCwnd-before.SndCwnd <= delivered; !asLinux && uint64(m.SndCwnd) > growth*uint64(m.largestFlight)+1 {
		m.t.Fatalf("the window grew to %d, though no flight was above %d", m.SndCwnd, m.largestFlight)
	}
}

func (m *monkey) check() {
	switch phase := m.phase(); {
	case m.SndCwnd < 1 || m.SndCwnd > max(m.SndCwndClamp, 2):
		m.t.Fatalf("a window of %d under a clamp of %d", m.SndCwnd, m.SndCwndClamp)
	case m.SndSsthresh < 2:
		m.t.Fatalf("ssthresh is %d", m.SndSsthresh)
	case phase == "":
		m.t.Fatalf("phase %d", m.Hot.Phase)
	case !m.starting() && m.paced() && phase != "retreat" && phase != "recovery" && m.values["keep_window"] == off && !m.policed():
		m.t.Fatalf("still paced in phase %s", phase)
	case (phase == "recovery" || phase == "retreat") && m.CaState < caCWR:
		m.t.Fatalf("still in phase %s after the kernel's reduction", phase)
	case m.Hot.Loan != 0 && m.CaState >= caCWR:
		m.t.Fatalf("a loan in stage %d during a reduction", m.Hot.Loan)
	case !m.PacedByOthers && m.paced() != (m.kernel.Sock.SkPacingStatus == pacedByUs):
		m.t.Fatalf("the kernel's pacing has status %d at our rate of %d", m.kernel.Sock.SkPacingStatus, m.Hot.Rate)
	case m.starting() != (m.reason() == ""):
		m.t.Fatalf("phase %s with reason %q", phase, m.reason())
	case m.starting() && m.CaState >= caCWR:
		m.t.Fatalf("phase %s during a reduction", phase)
	case !m.starting() && m.SndSsthresh == infinite:
		m.t.Fatalf("phase %s without an ssthresh, so nothing would end the kernel's slow start", phase)
	}
}

func TestAnyACKsUnderAnyLegalParametersKeepTheWindowInBoundsAndTheCountsInBalance(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		rapid.Check(t, func(t *rapid.T) {
			h := newHost(t, name, drawSettings(t, name)...)
			m := newMonkey(t, h)
			for range rapid.SampledFrom([]int{60, 20, 5}).Draw(t, "steps") {
				m.act()
				m.check()
			}
			h.wantBalance()
			m.close()
			h.wantBalance()
			h.wantCount("live.", 0)
			h.wantCount("failure.", h.counts()["failure.handover_refused"]) // There is no BBR here.
			h.wantCount("verdict.", h.counts().sum("exit."))
			if record, _ := h.savedPath(); record.InUse != 0 {
				t.Fatal("a closed flow still holds its path's record")
			}
		})
	})
}
