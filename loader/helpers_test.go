package loader

import (
	"context"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/store"
)

const (
	started    = "total.flows_started"
	defaultKey = "net.ipv4.tcp_congestion_control"
)

func algorithm(name string) *bpf.Algorithm { return must.Get(bpf.Find(name)) }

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
			_, err := s.unloadAll()
			return err
		})
		if err != nil {
			tb.Errorf("clean up: %v", err)
		}
	})
	return f
}

// probedOnce saves reading the kernel's types for each session, which takes a second under emulation.
var probedOnce = sync.OnceValue(func() *code.Kernel { return must.Get(code.Probe()) })

// try runs one change in the fixture's namespace, so that no default of the machine is touched.
func try[T any](f *fixture, change func(*Session) (T, error)) (result T, err error) {
	f.ns.Do(f, func() {
		err = f.Update(f.Context(), func(s *Session) (err error) {
			k := *probedOnce()
			s.probed = &k
			if !k.Links {
				must.OK(f, store.Sweep())
			}
			result, err = change(s)
			return err
		})
	})
	return result, err
}

func do[T any](f *fixture, change func(*Session) (T, error)) T {
	f.Helper()
	result, err := try(f, change)
	must.OK(f, err)
	return result
}

func (f *fixture) load(c code.Code, set ...string) Outcome {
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
	f.ns.Do(f, func() { status = must.Get(f.Status(f.Context())) })
	// Other tests share the machine.
	status.Problems = slices.DeleteFunc(status.Problems, func(p Problem) bool { return p.Name != f.name })
	return status
}

func (f *fixture) record() *store.Record { return must.Get(f.store().Folder(f.name).Read()) }

func (f *fixture) wantRemark(part string) {
	f.Helper()
	if !slices.ContainsFunc(f.remarks, func(remark string) bool { return strings.Contains(remark, part) }) {
		f.Errorf("no remark has %q: %q", part, f.remarks)
	}
}

// wantCounted opens a connection with the namespace's default, and expects it to be counted.
func (f *fixture) wantCounted(ns *kerneltest.NetNS) {
	f.Helper()
	before := f.count(started)
	kerneltest.HangUp(connect(f, ns, ""))
	if got := f.count(started) - before; got != 1 {
		f.Errorf("a new flow was counted %d times", got)
	}
}

func (f *fixture) wantGone() {
	f.Helper()
	if must.Get(tcpcc.Exists(f.name)) {
		f.Error("the name is still registered")
	}
	if _, err := os.Stat(f.store().Root()); !os.IsNotExist(err) {
		f.Errorf("the directory is left: %v", err)
	}
}

func wantError(tb testing.TB, err error, part string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		tb.Errorf("got %v, want an error with %q", err, part)
	}
}

func (f *fixture) count(slot string) uint64 {
	r := must.Get(f.Open(f.name))
	defer r.Close()
	return must.Get(r.Counts())[slot]
}

func (f *fixture) values() bpf.Values {
	r := must.Get(f.Open(f.name))
	defer r.Close()
	return must.Get(r.Values())
}

func connect(tb testing.TB, ns *kerneltest.NetNS, name string) (client, server *net.TCPConn) {
	tb.Helper()
	return ns.Connect(tb, name, "127.0.0.1")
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
