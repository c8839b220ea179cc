package config

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

const (
	started    = "total.flows_started"
	defaultKey = "net.ipv4.tcp_congestion_control"
)

// site is a file system, a network and names of the test's own. In its texts, $a is such a name.
type site struct {
	testing.TB
	host   *hosttest.Host
	prefix string
}

func newSite(tb testing.TB) *site {
	tb.Helper()
	s := &site{tb, hosttest.New(tb), kerneltest.Name(tb)}
	s.host.NS.SetSysctl(tb, defaultKey, "reno")
	return s
}

func (s *site) expand(text string) string   { return strings.ReplaceAll(text, "$", s.prefix) }
func (s *site) contract(text string) string { return strings.ReplaceAll(text, s.prefix, "$") }

func (s *site) parse(text string) *File {
	s.Helper()
	file, err := Parse("test.yaml", []byte(s.expand(text)))
	if err != nil {
		s.Fatal(err)
	}
	return file
}

func (s *site) tryApply(ctx context.Context, text string) (result Result, err error) {
	s.Helper()
	s.host.NS.Do(s, func() { result, err = s.parse(text).Apply(ctx, s.host.Host) })
	return result, err
}

func (s *site) describe(changes []Change) (lines []string) {
	for _, c := range changes {
		lines = append(lines, s.contract(fmt.Sprintf("%s %s: %s", c.Action, c.Name, c.Detail)))
	}
	return lines
}

func (s *site) apply(text string) []string {
	s.Helper()
	result, err := s.tryApply(s.Context(), text)
	if err != nil {
		s.Fatal(err)
	}
	return s.describe(result.Changes)
}

func (s *site) plan(text string) (lines []string) {
	s.Helper()
	s.host.NS.Do(s, func() { lines = s.describe(must.Get(s.parse(text).Plan(s.host.Host))) })
	return lines
}

func (s *site) theDefault() string { return s.contract(s.host.NS.Sysctl(s, defaultKey)) }
func (s *site) names() string      { return s.contract(strings.Join(must.Get(s.host.Names()), " ")) }

func (s *site) policy() loader.Policy { return must.Get(s.host.Policy(s.expand("$p"))) }

// arms returns those that $a counts.
func (s *site) arms() []uint32 {
	r := must.Get(s.host.Open(s.expand("$a")))
	defer r.Close()
	return must.Get(must.Get(r.Counters()).Arms())
}

// socket is how one end of a connection is set up. It runs the default if cc is empty.
type socket struct {
	cc   string
	mark int
	// fastOpen is for a client.
	fastOpen bool
}

func (s *site) control(options socket) func(string, string, syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		_ = raw.Control(func(fd uintptr) {
			if options.fastOpen {
				_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_FASTOPEN_CONNECT, 1)
			}
			if err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MARK, options.mark); err == nil && options.cc != "" {
				err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, s.expand(options.cc))
			}
		})
		return err
	}
}

func (s *site) listen(network, address string, options socket) (listener net.Listener) {
	s.host.NS.Do(s, func() {
		config := net.ListenConfig{Control: s.control(options)}
		config.SetMultipathTCP(false)
		listener = must.Get(config.Listen(s.Context(), network, address))
	})
	s.Cleanup(func() { _ = listener.Close() })
	return listener
}

// connect opens a connection to the listener's port at host, passes some bytes each way, and
// returns what its two ends ran.
func (s *site) connect(listener net.Listener, host string, options socket) (client, server string) {
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	var near net.Conn
	s.host.NS.Do(s, func() {
		near = must.Get((&net.Dialer{Control: s.control(options)}).DialContext(s.Context(), "tcp", net.JoinHostPort(host, port)))
	})
	if options.fastOpen { // Other data could overtake the handshake's last ACK, which leaves the server no RTT.
		must.Get(near.Write([]byte("x")))
	}
	far := must.Get(listener.Accept())
	defer kerneltest.HangUp(near, far)
	if options.fastOpen {
		must.Get(far.Read(make([]byte, 1)))
	}
	pass(far, near, 10)
	return s.running(near), s.running(far)
}

func (s *site) running(conn net.Conn) string {
	return s.contract(kerneltest.Running(conn.(*net.TCPConn)))
}

func pass(from, to net.Conn, bytes int) {
	go func() { _, _ = from.Write(make([]byte, bytes)) }()
	must.Get(io.CopyN(io.Discard, to, int64(bytes)))
}
