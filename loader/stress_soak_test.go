//go:build soak && vm

package loader

import (
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/code"
	"ssctl/maps"
)

const setPath, leastRTTMicros = "tc qdisc replace dev lo root netem delay 10ms ", 19_000

// The first path fills, the next two lose and mark without a queue, and the last causes timeouts.
var stormyPaths = []struct {
	netem string
	lasts time.Duration
}{
	{"rate 4mbit limit 200", 3 * time.Second},
	{"rate 50mbit loss 4% duplicate 1%", time.Second},
	{"rate 50mbit loss 4% ecn", time.Second},
	{"loss 100%", 900 * time.Millisecond},
}

// storm is connections that end in every way, while the path and the loaded code change under them.
type storm struct {
	*fixture
	listener   net.Listener
	bbrSamples atomic.Int64
}

// A flow changes its congestion control inside an ACK, and ssctl then writes BBR's state. The kernel's log
// judges that, best on the kernel with KASAN. A wrong place within the state shows only in what BBR reports.
func TestSoakHandOversSurviveLossResetsUpgradesAndUnloads(t *testing.T) {
	kerneltest.RequireVM(t)
	s := &storm{fixture: newFixture(t)}
	s.shell("ip link set lo mtu 1500; echo 1 >/proc/sys/net/ipv4/tcp_ecn; echo 1 >/proc/sys/net/ipv4/tcp_no_metrics_save; " + setPath)
	s.ns.Do(t, func() {
		config := net.ListenConfig{Control: kerneltest.Choose("reno")}
		config.SetMultipathTCP(false)
		s.listener = must.Get(config.Listen(t.Context(), "tcp4", "127.0.0.1:0"))
	})
	defer s.listener.Close()
	go s.receive()
	for range 6 {
		defer meanwhile(time.Millisecond, s.send)()
	}

	seen := maps.Counts{}
	for _, a := range bpf.Algorithms() {
		s.load(code.Of(a), "avoidance=bbr")
		s.makeDefault()
		s.weather()
		s.load(build{Algorithm: a, id: "recompiled", slots: a.Slots(), whole: true}.code(), "avoidance=bbr")
		s.weather()
		r := must.Get(s.Open(s.name))
		for slot, count := range must.Get(r.Counts()) {
			seen[slot] += count
		}
		must.OK(t, r.Close())
		s.unload()
	}
	s.weather()

	for _, slot := range []string{started, "total.handed_over", "total.handed_over_full", "exit.loss", "exit.timeout", "exit.ecn"} {
		if t.Logf("%s: %d", slot, seen[slot]); seen[slot] == 0 {
			t.Errorf("the storm never came to %s", slot)
		}
	}
	if t.Logf("BBR was asked %d times", s.bbrSamples.Load()); s.bbrSamples.Load() == 0 || seen["failure.handover_refused"] > 0 {
		t.Errorf("%d hand-overs were refused", seen["failure.handover_refused"])
	}
}

func (s *storm) weather() {
	for _, path := range append(stormyPaths, stormyPaths[0]) {
		s.shell(setPath + path.netem)
		time.Sleep(path.lasts)
	}
}

// receive resets a quarter of its connections early.
func (s *storm) receive() {
	for conn, err := s.listener.Accept(); err == nil; conn, err = s.listener.Accept() {
		go func(conn net.Conn) {
			defer conn.Close()
			if rand.N(4) > 0 {
				_, _ = io.Copy(io.Discard, conn)
			} else if _, err := io.CopyN(io.Discard, conn, rand.N[int64](100_000)); err == nil {
				kerneltest.HangUp(conn)
			}
		}(conn)
	}
}

// send makes one connection, and ends it at a random time with data on its way.
func (s *storm) send() {
	var conn net.Conn
	var err error
	if s.ns.Do(s, func() { conn, err = net.DialTimeout("tcp4", s.listener.Addr().String(), 300*time.Millisecond) }); err != nil {
		return
	}
	defer conn.Close()
	_ = conn.(*net.TCPConn).SetWriteBuffer(100_000)
	raw, block := must.Get(conn.(*net.TCPConn).SyscallConn()), make([]byte, 20_000)
	for _ = conn.SetDeadline(time.Now().Add(rand.N(2500 * time.Millisecond))); err == nil && !s.Failed(); {
		_, err = conn.Write(block)
		must.OK(s, raw.Control(s.checkBBR))
		if rand.N(50) == 0 { // The flow comes back from BBR, or finds the name unloaded.
			_ = kerneltest.Choose(s.name)("", "", raw)
		}
	}
	if rand.N(2) == 0 {
		kerneltest.HangUp(conn)
	}
}

func (s *storm) checkBBR(fd uintptr) {
	const (
		unit           = 256
		startUp, drain = unit*2885/1000 + 1, unit * 1000 / 2885
	)
	if name, _ := unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION); name != "bbr" {
		return
	}
	must.Get(unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)) // It takes the socket's lock, and so waits for the hand-over's end.
	bbr := must.Get(unix.GetsockoptTCPCCBBRInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_CC_INFO))
	s.bbrSamples.Add(1)
	gains := [][2]uint32{ // of the pace and of the window; none before BBR's first ACK
		{0, 0}, {startUp, startUp}, {drain, startUp}, {unit * 5 / 4, 2 * unit}, {unit * 3 / 4, 2 * unit}, {unit, 2 * unit}, {unit, unit},
	}
	if !slices.Contains(gains, [2]uint32{bbr.Pacing_gain, bbr.Cwnd_gain}) || bbr.Min_rtt < leastRTTMicros || bbr.Bw_hi != 0 {
		s.Errorf("BBR reports %+v", bbr)
	}
}
