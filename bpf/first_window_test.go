package bpf

import (
	"net/netip"
	"testing"
	"time"
	"unsafe"

	"ssctl/bpf/internal/object"
)

// shown is a connection whose first segments have shown a BDP.
func (h *host) shown(bdp uint32, changes ...func(*socket)) *socket {
	s := h.open(100*ms, changes...)
	s.Hot.FirstBdp = uint16(bdp)
	s.write(bulk)
	return s
}

// visit is an earlier connection of the same client, and the time until the next.
func (h *host) visit(bdp uint32, then uint64) {
	tr := h.download(bottleneck{rtt: 100 * ms, bdp: bdp, stretch: 2})
	tr.during(350 * ms)
	tr.close()
	h.now += then
}

func TestAFirstWindowIsAsLargeAsThePathHasShownItself(t *testing.T) {
	for bdp, want := range map[uint32]uint32{3: 10, 12: 18, 25: 32, 40: 40, 5000: 64} {
		s := load(t, "glide").shown(bdp)
		s.wantWindow(want)
		s.wantCount("action.first_window_earned", map[bool]int64{true: 1}[want > 20])
		s.wantCount("action.first_window_withheld", map[bool]int64{true: 1}[want == 10])
	}
	load(t, "glide", "max_first_window=30").shown(5000).wantWindow(30)
	load(t, "glide").shown(5000, func(s *socket) { s.SndWnd = 44 * mss }).wantWindow(44)
}

func TestAWindowOnAPathThatHasShownItselfSmallOnlyDoubles(t *testing.T) {
	const rtt, bdp = 100 * ms, 4
	tr := load(t, "glide").open(rtt).over(bottleneck{rtt: rtt, bdp: bdp})
	tr.Hot.FirstBdp = bdp
	tr.write(bulk)
	for acked := range uint32(10) {
		tr.wantWindow(10 + acked)
		tr.next()
	}
}

func TestAnExplicitFirstWindowIgnoresAllEvidence(t *testing.T) {
	load(t, "glide", "first_window=2").shown(5000).wantWindow(20)
	load(t, "glide", "first_window=1.5").shown(3).wantWindow(15)
	s := load(t, "glide", "first_window=2").shown(3, window(40))
	s.wantWindow(80)
	s.wantBurst(40)
}

func TestAnOperatorsInitialWindowLeavesAtOnceAndALargeOneIsNotRaised(t *testing.T) {
	forEachAlgorithm(t, func(t *testing.T, name string) {
		for _, initial := range []uint32{20, 40, 100} {
			s := load(t, name).shown(5000, window(initial))
			if s.wantWindow(initial); s.paced() {
				t.Errorf("an initial window of %d is paced", initial)
			}
		}
		if s := load(t, name).shown(5000, window(16)); s.paced() {
			s.wantBurst(16)
		}
	})
}

func TestAnEarlierConnectionEarnsTheNextAFirstWindowForAWhile(t *testing.T) {
	for _, c := range []struct {
		setting   string
		bdp, rtt  uint32
		then      uint64
		want, max uint32
	}{
		{"learn=on", 2000, 100 * ms, second, 64, 64},
		{"learn=on", 12, 100 * ms, second, 17, 20},
		{"learn=on", 2000, 40 * ms, second, 20, 20}, // another path
		{"learn=on", 2000, 100 * ms, 301 * second, 20, 20},
		{"learn=off", 2000, 100 * ms, second, 20, 20},
	} {
		h := load(t, "glide", c.setting)
		h.visit(c.bdp, c.then)
		if s := h.stream(c.rtt); s.SndCwnd < c.want || s.SndCwnd > c.max {
			t.Errorf("%+v: the first window is %d", c, s.SndCwnd)
		}
	}
}

// loseFirstWindow is a connection that resends some of its first twenty segments.
func (h *host) loseFirstWindow(segments uint32) {
	s := h.stream(100 * ms)
	s.acks(5, 100*ms)
	s.loss(segments)
	s.BytesRetrans = uint64(segments) * mss
	s.reopen()
	s.close()
	h.now += second
}

func TestAPrefixThatLostAFirstWindowGetsTheKernelsUntilThatIsForgotten(t *testing.T) {
	h := load(t, "glide", "resume_lifetime=10s")
	h.loseFirstWindow(1)
	h.shown(5000).wantWindow(64)
	h.loseFirstWindow(10)
	for range 4 { // later visits keep the record alive, but not the loss
		h.shown(5000).wantWindow(10)
		h.now += 2500 * ms
	}
	h.shown(5000).wantWindow(64)
}

func TestConnectionsThatBeginTogetherShareThePath(t *testing.T) {
	h := load(t, "glide")
	for _, want := range []uint32{64, 64, 60, 48, 40} {
		h.shown(120).wantWindow(want)
	}
	h.now += 201 * ms
	h.shown(120).wantWindow(64)
}

func TestOnASmallPathACrowdSharesItsWindowAndItsPace(t *testing.T) {
	h := load(t, "glide")
	var rates []uint32
	for _, want := range []uint32{32, 30, 22, 18, 15} {
		s := h.shown(30, func(s *socket) { s.BytesAcked = mss })
		s.wantWindow(want)
		rates = append(rates, s.Hot.Rate)
	}
	if rates[2] > rates[0]*2/3 {
		t.Errorf("the flows are paced at %d", rates)
	}
}

func TestACrowdWithNoEvidenceSharesTheGuess(t *testing.T) {
	h := load(t, "glide")
	for _, want := range []uint32{20, 16, 15, 14} {
		h.stream(100 * ms).wantWindow(want)
	}
}

func TestAFlowInACrowdCreepsWhileThereIsAQueue(t *testing.T) {
	for name, c := range map[string]struct {
		others        int
		dipsTo, added uint32
	}{
		"alone":                       {0, 140 * ms, 64},
		"a queue that comes and goes": {2, 100 * ms, 4},
		"a queue that stands":         {2, 140 * ms, 1},
	} {
		h := load(t, "glide")
		s := h.stream(100*ms, window(40))
		for range c.others {
			h.stream(100 * ms)
		}
		s.ack(1, 100*ms)
		s.swiftRound(140*ms, 1)
		if c.dipsTo < 140*ms { // The plan that was made for the standing queue has to run out.
			s.acks(16, c.dipsTo)
		}
		before := s.SndCwnd
		for range 8 {
			s.ack(1, c.dipsTo)
			s.acks(3, 140*ms)
		}
		if s.SndCwnd-before != c.added {
			t.Errorf("%s: 32 segments added %d; want %d", name, s.SndCwnd-before, c.added)
		}
	}
}

func TestAPrefixWhoseClientsPlainlyDifferSpeaksForNobody(t *testing.T) {
	h := load(t, "glide", "resume_lifetime=10s")
	h.loseFirstWindow(10)
	h.stream(100 * ms).wantWindow(10)
	for _, rtt := range []uint32{30 * ms, 100 * ms, 100 * ms, 100 * ms} {
		h.stream(rtt).wantWindow(20)
		h.shown(120).wantWindow(64) // and is in no crowd
	}
}

func TestAFastOpenServerHasNoRTTButItsPrefixsRecord(t *testing.T) {
	h := load(t, "glide")
	const synReceived = 3
	accepting := func(s *socket) { s.kernel.Sock.SkCommon.SkcState = synReceived }
	h.stream(0, accepting).wantWindow(10)
	h.wantCount("action.first_window_withheld", 1)
	h.visit(2000, second)
	s := h.stream(0, accepting)
	if s.wantWindow(32); s.paced() {
		t.Error("the window waits for a timer that sends nothing before the handshake ends")
	}
}

func TestACloseDoesNotRenewARecord(t *testing.T) {
	h := load(t, "glide", "resume_lifetime=10s")
	tr := afterAResponse(h)
	h.now += 9 * second
	tr.close()
	h.stream(50 * ms).wantWindow(64)
	h.now += 2 * second
	h.stream(50 * ms).wantWindow(20)
}

func TestAPrefixsRecordIsReadBack(t *testing.T) {
	h := load(t, "glide")
	h.visit(200, second)
	lost := time.Duration(h.now) * time.Microsecond
	h.loseFirstWindow(10)

	raw := object.RawPathKey{}
	key := unsafe.Slice((*byte)(unsafe.Pointer(&raw)), unsafe.Sizeof(raw))
	value, err := h.Maps["prefixes"].LookupBytes(key)
	must(t, err)
	got, err := DecodePrefix(key, value)
	must(t, err)
	if got.NamespaceCookie != 0 || got.Prefix != netip.MustParsePrefix("::/48") ||
		got.Bytes < 190*mss || got.Bytes > 210*mss || got.MinRTT != 100*time.Millisecond || got.Lost != lost {
		t.Errorf("the record is %+v; want a loss at %v", got, lost)
	}
}

func TestAGuessThatCarriesTheEndOfAResponseIsMadeForAWeakLink(t *testing.T) {
	const weakRate = mss * second / (4 * ms)
	for rtt, want := range map[uint32]uint32{10 * ms: 10, 30 * ms: 15, 100 * ms: 20} {
		s := load(t, "glide").open(rtt)
		s.write(18)
		s.wantWindow(want)
		if rate := uint64(s.Hot.Rate) << rateShift; rate > weakRate || (rate > 0) != (want > 10) {
			t.Errorf("at an RTT of %d µs it is paced at %d bytes a second", rtt, rate)
		}
		load(t, "glide").stream(rtt).wantWindow(20)
	}
}

func TestOnlyARecordThatSaysSomethingOutlastsItsConnection(t *testing.T) {
	h := load(t, "glide")
	wantRecord := func(want bool, when string) {
		t.Helper()
		value, err := h.Maps["prefixes"].LookupBytes(object.RawPathKey{})
		if must(t, err); (value != nil) != want {
			t.Errorf("%s, the prefix has the record %v", when, value)
		}
	}
	s := h.open(100 * ms)
	s.write(15)
	wantRecord(true, "while a crowd may form")
	s.rounds(100 * ms)
	wantRecord(false, "after a response that met no queue")

	h.stream(100 * ms).close()
	wantRecord(false, "after a connection that showed nothing")

	h.now += second
	later := h.stream(100 * ms)
	s.close()
	wantRecord(true, "after another connection than the one that has just begun")
	s = later
	s.swiftRound(100*ms, 2)
	s.swiftRound(100*ms, 2)
	s.close()
	wantRecord(true, "after a connection that timed the path")
}
