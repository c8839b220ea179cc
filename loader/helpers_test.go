package loader

import (
	"context"
	"io"
	"net"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/kerneltest"
)

const started = "total.flows_started"

// must is for steps that are not under test. A panic still runs the clean-ups.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func algorithm(name string) *bpf.Algorithm { return must(bpf.Find(name)) }

// fixture is a name, a file system and a network of the test's own.
type fixture struct {
	testing.TB
	Host
	name    string
	ns      *kerneltest.NetNS
	remarks []string
}

func newFixture(tb testing.TB) *fixture {
	tb.Helper()
	f := &fixture{TB: tb, name: kerneltest.Name(tb), ns: kerneltest.NewNetNS(tb)}
	f.Host = Host{BPFFS: kerneltest.BPFFS(tb), Notify: func(remark string) { f.remarks = append(f.remarks, remark) }}
	tb.Cleanup(func() {
		err := f.Update(context.WithoutCancel(tb.Context()), func(s *Session) error {
			_, err := s.UnloadAll()
			return err
		})
		if err != nil {
			tb.Errorf("clean up: %v", err)
		}
	})
	return f
}

// try runs one change in the fixture's namespace, so that no default of the machine is touched.
func try[T any](f *fixture, change func(*Session) (T, error)) (result T, err error) {
	f.ns.Do(f, func() {
		err = f.Update(f.Context(), func(s *Session) (err error) {
			result, err = change(s)
			return err
		})
	})
	return result, err
}

func do[T any](f *fixture, change func(*Session) (T, error)) T {
	f.Helper()
	result, err := try(f, change)
	check(f, err)
	return result
}

func (f *fixture) load(c code, set ...string) Outcome {
	f.Helper()
	return do(f, func(s *Session) (Outcome, error) { return s.load(c, Options{Name: f.name, Set: set}) })
}

func (f *fixture) unload() Outcome {
	f.Helper()
	return do(f, func(s *Session) (Outcome, error) { return s.Unload(f.name) })
}

func (f *fixture) count(slot string) uint64 {
	r := must(f.Open(f.name))
	defer r.Close()
	return must(r.Counts())[slot]
}

func (f *fixture) values() bpf.Values {
	r := must(f.Open(f.name))
	defer r.Close()
	return must(r.Values())
}

// connect opens a connection over loopback, and sends a little. The client runs name, or the
// default if that is empty; the server always runs Reno.
func connect(tb testing.TB, ns *kerneltest.NetNS, name string) (client, server net.Conn) {
	tb.Helper()
	ns.Do(tb, func() {
		listener := must((&net.ListenConfig{Control: choose("reno")}).Listen(tb.Context(), "tcp4", "127.0.0.1:0"))
		defer listener.Close()
		client = must((&net.Dialer{Control: choose(name)}).DialContext(tb.Context(), "tcp4", listener.Addr().String()))
		server = must(listener.Accept())
	})
	tb.Cleanup(func() { hangUp(client, server) })
	must(client.Write([]byte("x")))
	must(io.ReadFull(server, make([]byte, 1)))
	return client, server
}

// hangUp resets, so that the sockets are gone on return.
func hangUp(conns ...net.Conn) {
	for _, conn := range conns {
		_ = conn.(*net.TCPConn).SetLinger(0)
		_ = conn.Close()
	}
}

func choose(name string) func(string, string, syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		if name != "" {
			_ = raw.Control(func(fd uintptr) { err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name) })
		}
		return err
	}
}
