package main

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/rogpeppe/go-internal/testscript"

	"ssctl/internal/linux/namespaces"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
	"ssctl/maps"
)

// TestScripts runs testdata/script. Each script has a network namespace and a BPF file system of
// its own, and $CC, a name that is free and has room for a suffix. Its commands are:
//
//	[!] ssctl ARGS...         the real entry point; it must fail with status 1 after !
//	refused ARGS...           the same, which must end with status 2, one line and no results
//	default NAME              the namespace's default must be NAME; it begins as reno
//	save-path NAME ADDRESS    gives Careful Resume a record
func TestScripts(t *testing.T) {
	kerneltest.Require(t)
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			tb := env.T().(testing.TB)
			host := hosttest.New(tb)
			host.NS.SetSysctl(tb, defaultKey, "reno")
			env.Values[scriptHost{}] = scriptHost{host, tb}
			env.Setenv("CC", kerneltest.Name(tb))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"ssctl": func(ts *testscript.TestScript, fails bool, args []string) {
				hostOf(ts).run(ts, args, map[bool]int{false: exitDone, true: exitFailed}[fails])
			},
			"refused": func(ts *testscript.TestScript, _ bool, args []string) {
				if got := hostOf(ts).run(ts, args, exitUsage); got.stdout != "" || strings.Count(got.stderr, "\n") != 1 {
					ts.Fatalf("want one message and no results")
				}
			},
			"default": func(ts *testscript.TestScript, _ bool, args []string) {
				if h := hostOf(ts); h.NS.Sysctl(h.tb, defaultKey) != args[0] {
					ts.Fatalf("the default is %s", h.NS.Sysctl(h.tb, defaultKey))
				}
			},
			"save-path": func(ts *testscript.TestScript, _ bool, args []string) {
				hostOf(ts).savePath(args[0], netip.MustParseAddr(args[1]))
			},
		},
	})
}

type scriptHost struct {
	*hosttest.Host
	tb testing.TB
}

func hostOf(ts *testscript.TestScript) scriptHost { return ts.Value(scriptHost{}).(scriptHost) }

func (h scriptHost) run(ts *testscript.TestScript, args []string, want int) (got outcome) {
	// The shell's request for completions must stay first, and the word being typed last.
	if !slices.Contains(args, "--bpffs") {
		args = slices.Insert(slices.Clone(args), min(1, len(args)), "--bpffs="+h.BPFFS)
	}
	h.NS.Do(h.tb, func() { got = ssctl(h.tb, args...) })
	fmt.Fprint(ts.Stdout(), got.stdout)
	fmt.Fprint(ts.Stderr(), got.stderr)
	if got.status != want {
		ts.Fatalf("status %d, want %d", got.status, want)
	}
	return got
}

func (h scriptHost) savePath(name string, destination netip.Addr) {
	h.Change(func(*loader.Session) error {
		pins := must.Get(filepath.Glob(filepath.Join(h.BPFFS, "ssctl", name, "paths-*")))
		paths := must.Get(ebpf.LoadPinnedMap(pins[0], nil))
		defer paths.Close()
		type key struct {
			cookie      uint64
			destination [16]byte
			_           uint64 // the device
		}
		type value struct {
			bytes, seenMicros, _ uint64
			minRTTMicros, _      uint32
		}
		return paths.Put(
			key{cookie: must.Get(namespaces.Cookie()), destination: destination.As16()},
			value{bytes: 125_000, seenMicros: uint64(maps.Now().Microseconds()), minRTTMicros: 50_000})
	})
}
