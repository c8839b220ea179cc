package program

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

func start(t *testing.T, command string, variables ...string) (*Process, *emulator.Namespace) {
	t.Helper()
	kerneltest.Require(t)
	ns := must.Get(emulator.NewNamespace())
	t.Cleanup(func() { must.OK(t, ns.Close()) })
	must.OK(t, ns.Do(func() error { return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}) }))
	p := must.Get(Start(ns, command, User{}, variables...))
	t.Cleanup(p.Stop)
	return p, ns
}

func listenOn(address string) string {
	return `/usr/bin/python3 -c 'import socket, time; s = socket.create_server(("` + address + `", 81)); time.sleep(120)'`
}

func TestAServerThatCannotBeReachedIsExplained(t *testing.T) {
	p, ns := start(t, "sleep 120")
	if _, err := p.AwaitListener(t.Context(), ns, 50*time.Millisecond); err == nil || !strings.Contains(err.Error(), "did not listen on any TCP port within 50 ms") {
		t.Errorf("without a listener: %v", err)
	}
	p, ns = start(t, listenOn("127.0.0.1"))
	must.Await(t, "the listener", func() bool { return len(must.Get(listeners(ns))) > 0 })
	if _, err := p.AwaitListener(t.Context(), ns, 50*time.Millisecond); err == nil || !strings.Contains(err.Error(), "only on 127.0.0.1:81") {
		t.Errorf("on loopback: %v", err)
	}
}

func TestAServerMayLeaveItsWorkToADaemon(t *testing.T) {
	p, ns := start(t, "setsid "+listenOn("")+" &")
	<-p.Exited()
	if port, err := p.AwaitListener(t.Context(), ns, must.Patience); port != 81 || err != nil {
		t.Errorf("got port %d, %v", port, err)
	}
	if p.Stop(); len(must.Get(listeners(ns))) > 0 {
		t.Error("the daemon still listens")
	}
}

func TestACommandIsAskedToEndBeforeItIsKilled(t *testing.T) {
	file := filepath.Join(t.TempDir(), "pid")
	exists := func() bool { _, err := os.Stat(file); return err == nil }
	p, _ := start(t, `trap 'echo ended >"$FILE"; exit' TERM; sleep 120 & : >"$FILE"; wait`, "FILE="+file)
	must.Await(t, "the command to start", exists)
	if p.Stop(); string(must.Get(os.ReadFile(file))) != "ended\n" {
		t.Error("the command could not clean up")
	}
}

func TestACommandSeesItsOwnProcessesAndLeavesTheHostsMountsAlone(t *testing.T) {
	p, _ := start(t, `read pid rest </proc/self/stat; test "$pid" = $$`)
	if <-p.Exited(); p.Failure() != nil {
		t.Error(p.Explain(p.Failure()))
	}
	if _, err := os.Stat("/proc/self/stat"); err != nil {
		t.Errorf("this process has lost its /proc: %v", err)
	}
}

func TestABrokenSudoVariableDoesNotMeanRoot(t *testing.T) {
	kerneltest.Require(t)
	t.Setenv("SUDO_UID", "me")
	if _, err := Invoker(); err == nil {
		t.Error("it was accepted")
	}
}

func TestOutputIsCutToItsEndAndCannotSteerATerminal(t *testing.T) {
	var output tail
	must.Get(output.Write([]byte(strings.Repeat("line\n", 1000) + "\x1b[2Jlast\r\n")))
	if got, want := output.String(), strings.Repeat("  line\n", tailLines-1)+"   [2Jlast"; got != want {
		t.Errorf("got %q", got)
	}
}
