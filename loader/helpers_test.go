package loader

import (
	"context"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/kerneltest"
	"ssctl/internal/poll"
	"ssctl/internal/tcpcc"
)

const (
	started    = "total.flows_started"
	defaultKey = "net.ipv4.tcp_congestion_control"
)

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

// probedOnce saves reading the kernel's types for each session, which takes a second under emulation.
var probedOnce = sync.OnceValue(func() *kernel { return must(probe()) })

// try runs one change in the fixture's namespace, so that no default of the machine is touched.
func try[T any](f *fixture, change func(*Session) (T, error)) (result T, err error) {
	f.ns.Do(f, func() {
		err = f.Update(f.Context(), func(s *Session) (err error) {
			k := *probedOnce()
			s.probed = &k
			check(f, k.sweep())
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

func (f *fixture) makeDefault() {
	f.Helper()
	do(f, func(s *Session) (bool, error) { return s.SetDefault(f.name) })
}

func (f *fixture) status() (status Status) {
	f.ns.Do(f, func() { status = must(f.Status(f.Context())) })
	// Other tests share the machine.
	status.Problems = slices.DeleteFunc(status.Problems, func(p Problem) bool { return p.Name != f.name })
	return status
}

func (f *fixture) record() *record { return must(f.folder(f.name).read()) }

func (f *fixture) wantRemark(part string) {
	f.Helper()
	if !slices.ContainsFunc(f.remarks, func(remark string) bool { return strings.Contains(remark, part) }) {
		f.Errorf("no remark has %q: %q", part, f.remarks)
	}
}

// wantCounted opens a connection with the namespace's default, and expects the name to count it.
func (f *fixture) wantCounted(ns *kerneltest.NetNS) {
	f.Helper()
	before := f.count(started)
	hangUp(connect(f, ns, ""))
	if got := f.count(started) - before; got != 1 {
		f.Errorf("a new flow was counted %d times", got)
	}
}

func (f *fixture) wantGone() {
	f.Helper()
	if must(tcpcc.Exists(f.name)) {
		f.Error("the name is still registered")
	}
	if _, err := os.Stat(f.root()); !os.IsNotExist(err) {
		f.Errorf("the directory is left: %v", err)
	}
}

func wantError(tb testing.TB, err error, part string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		tb.Errorf("got %v, want an error with %q", err, part)
	}
}

// eventually waits for what the kernel does in the background.
func eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	if poll.Until(tb.Context(), 30*time.Second, func() (bool, error) { return holds(), nil }) != nil {
		tb.Fatalf("waited in vain until %s", what)
	}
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

// meanwhile repeats look in the background, at least once, until stop is called.
func meanwhile(pause time.Duration, look func()) (stop func()) {
	var stopped atomic.Bool
	var running sync.WaitGroup
	running.Go(func() {
		for last := false; !last; {
			began := time.Now()
			look()
			if last = stopped.Load(); !last {
				time.Sleep(max(pause, min(4*time.Since(began), 10*pause))) // A slow machine has other work too.
			}
		}
	})
	return func() {
		stopped.Store(true)
		running.Wait()
	}
}

// tryCommand runs a command line that ends in one of ssctl's, on the fixture's network and pins.
func (f *fixture) tryCommand(words ...string) (output string, err error) {
	f.ns.Do(f, func() {
		var out []byte
		out, err = exec.CommandContext(f.Context(), words[0], append(words[1:], "--bpffs", f.BPFFS)...).CombinedOutput()
		output = string(out)
	})
	return output, err
}

func (f *fixture) command(words ...string) string {
	f.Helper()
	output, err := f.tryCommand(words...)
	if err != nil {
		f.Fatalf("%q: %v\n%s", words, err, output)
	}
	return output
}
