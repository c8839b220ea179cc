package trial

import (
	"net"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
	"ssctl/loader"
)

const rtt = 20 * time.Millisecond

var clean = emulator.Path{Rate: 20e6, RTT: rtt, Buffer: 4e6}

// site is a policy, and a link on whose sending side it is the default.
type site struct {
	*hosttest.Host
	t      *testing.T
	link   *emulator.Link
	policy string
}

func newSite(t *testing.T, path emulator.Path) *site {
	kerneltest.JoinTimedCgroup(t)
	return &site{hosttest.New(t), t, hosttest.NewLink(t, path), kerneltest.Name(t)}
}

func (s *site) setRules(rules ...bpf.Rule) {
	s.Change(func(session *loader.Session) error {
		_, err := session.LoadPolicy(rules, loader.PolicyOptions{Name: s.policy, NeedsTiming: true})
		return err
	})
	must.OK(s.t, s.link.Sender.Sysctl("net.ipv4.tcp_congestion_control", s.policy))
}

// only is a trial in which one arm gets every connection.
func only(cc string) bpf.Rule {
	return bpf.Rule{Targets: []bpf.Target{{Name: cc, Weight: 1}, {Name: "reno"}}}
}

func use(cc string, match bpf.Match) bpf.Rule {
	return bpf.Rule{Match: match, Targets: []bpf.Target{{Name: cc}}}
}

func (s *site) listen() *hosttest.Server { return hosttest.Listen(s.t, s.link, net.ListenConfig{}) }

func (s *site) timings() *bpf.Timings { return must.Get(s.Policy(s.policy)).Rules[0].Arms[0].Timings }

func total(t *bpf.Timings) (all bpf.Responses) {
	for _, r := range t.Responses {
		all.Count, all.Microseconds, all.Bytes, all.ResentBytes = all.Count+r.Count, all.Microseconds+r.Microseconds, all.Bytes+r.Bytes, all.ResentBytes+r.ResentBytes
	}
	return all
}

// await returns the first arm's timings once its responses hold so many bytes.
func (s *site) await(bytes uint64) (t *bpf.Timings) {
	s.t.Helper()
	must.Await(s.t, "the responses to be counted", func() bool { return total(s.timings()).Bytes >= bytes })
	return s.timings()
}

// pair returns both ends of a new connection.
func (s *site) pair(server *hosttest.Server) (near, far net.Conn) {
	far = must.Get(server.Dial())
	near = must.Get(server.Listener.Accept())
	s.t.Cleanup(func() { kerneltest.HangUp(near, far) })
	return near, far
}

func withFD(conn syscall.Conn, f func(fd int)) {
	_ = must.Get(conn.SyscallConn()).Control(func(fd uintptr) { f(int(fd)) })
}

func running(conn net.Conn) (cc string) {
	withFD(conn.(*net.TCPConn), func(fd int) { cc = must.Get(unix.GetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION)) })
	return cc
}

func choose(t *testing.T, conn net.Conn, cc string) {
	must.OK(t, kerneltest.Choose(cc)("", "", must.Get(conn.(*net.TCPConn).SyscallConn())))
}

func info(conn net.Conn) (info *unix.TCPInfo) {
	withFD(conn.(*net.TCPConn), func(fd int) { info = must.Get(unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)) })
	return info
}
