package trial

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

//vm:also
func TestRulesTellDirectionsApartAndLoopbackFromPeers(t *testing.T) {
	s := newSite(t, clean)
	s.setRules(
		use("reno", bpf.Match{Loopback: new(true)}),
		use("bbr", bpf.Match{Direction: bpf.Accepted, Loopback: new(false)}),
		use("cubic", bpf.Match{Direction: bpf.Outgoing}))
	want := func(what string, conn net.Conn, cc string) {
		t.Helper()
		if got := running(conn); got != cc {
			t.Errorf("%s runs %s, not %s", what, got, cc)
		}
	}
	accepted, _ := s.pair(s.listen())
	want("an accepted connection", accepted, "bbr")
	outgoing := must.Get(s.link.Dial(t.Context(), emulator.Flow{})).Sender
	want("an outgoing connection", outgoing, "cubic")
	for conn, cc := range map[net.Conn]string{accepted: "bbr", outgoing: "cubic"} {
		choose(t, conn, "reno")
		choose(t, conn, s.policy)
		want("a connection that selects the policy later", conn, cc)
	}
	if outcomes := must.Get(s.Policy(s.policy)).Outcomes; outcomes["unmatched"] != 0 {
		t.Errorf("the outcomes are %v", outcomes)
	}

	must.OK(t, s.link.Sender.Do(func() error { return netlink.LinkSetUp(must.Get(netlink.LinkByName("lo"))) }))
	for _, address := range []netip.Addr{netip.MustParseAddr("127.0.0.2"), netip.IPv6Loopback(), emulator.SenderAddr(false), emulator.SenderAddr(true)} {
		var client, server net.Conn
		must.OK(t, s.link.Sender.Do(func() error {
			listener := must.Get(net.Listen("tcp", netip.AddrPortFrom(address, 0).String()))
			client = must.Get(net.Dial("tcp", listener.Addr().String()))
			server = must.Get(listener.Accept())
			return listener.Close()
		}))
		want("a client of "+address.String(), client, "reno")
		want("a server on "+address.String(), server, "reno")
		kerneltest.HangUp(client, server)
	}
}

// The path's RTT is 20 ms, and a cookie's timestamp makes that 20 to 84.
//
//vm:also
func TestASYNCookiesRTTIsNotTakenAsExact(t *testing.T) {
	s := newSite(t, clean)
	must.OK(t, s.link.Sender.Sysctl("net.ipv4.tcp_syncookies", "2"))
	s.setRules(use("reno", bpf.Match{MinRTT: 2 * rtt}), use("bbr", bpf.Match{MaxRTT: time.Minute}))
	server, misled := s.listen(), 0
	for range 20 {
		began := time.Now()
		near, _ := s.pair(server)
		took := time.Since(began) // more than the handshake's true RTT, also on a busy machine
		if cc := running(near); cc == "cubic" || cc == "reno" && took < 2*rtt {
			t.Errorf("a connection that took %v runs %s", took, cc)
		}
		if info(near).Min_rtt >= uint32(2*rtt.Microseconds()) {
			misled++
		}
	}
	if misled == 0 {
		t.Error("the kernel's RTT was never wrong, so this has shown nothing")
	}
}

func TestADeferredAcceptsWaitIsNotTakenForRTT(t *testing.T) {
	const wait = 300 * time.Millisecond
	s := newSite(t, clean)
	s.setRules(use("reno", bpf.Match{MinRTT: wait}), use("bbr", bpf.Match{MaxRTT: time.Minute}))
	server := s.listen()
	withFD(server.Listener, func(fd int) { must.OK(t, unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT, 60)) })
	far := must.Get(server.Dial())
	time.Sleep(wait)
	must.Get(far.Write([]byte("x")))
	near := must.Get(server.Listener.Accept())
	defer kerneltest.HangUp(near, far)
	if got := running(near); got != "bbr" {
		t.Errorf("it runs %s", got)
	}
}

func TestBehindASYNProxyATrialsBandsGoByTheDatasRTT(t *testing.T) {
	const connections = 10
	s := newSite(t, emulator.Path{Rate: 20e6, RTT: 350 * time.Millisecond, Buffer: 4e6, SYNProxy: true})
	s.setRules(only("cubic"))
	s.listen().Serve().FetchMany(connections, connections, 1000)
	must.Await(t, "the responses", func() bool { return s.timings().Breakdowns[0].Connections == connections })
	// One may still be on its way into its cell.
	if got := s.timings(); got.Proxied == 0 || connectionsIn(got.ByConnection[4][:]) < connections-1 {
		t.Errorf("%d connections were found proxied, and %d are in the band of their RTT", got.Proxied, connectionsIn(got.ByConnection[4][:]))
	}
}
