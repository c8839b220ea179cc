//go:build vm

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

const bbrModule = "/modules/tcp_bbr.ko"

func bbrIsLoaded() bool {
	_, err := os.Stat("/sys/module/tcp_bbr")
	return err == nil
}

// removeBBR takes the module out. The guest has no modprobe that could bring it back.
func removeBBR(t *testing.T) {
	must.Await(t, "BBR's last socket to go", func() bool { return unix.DeleteModule("tcp_bbr", unix.O_NONBLOCK) == nil })
	t.Cleanup(func() {
		if !bbrIsLoaded() {
			must.OK(t, exec.Command("insmod", bbrModule).Run())
		}
	})
}

// installBBR lets the kernel load the module on demand.
func installBBR(t *testing.T) (uninstall func()) {
	const setting = "/proc/sys/kernel/modprobe"
	before, modprobe := must.Get(os.ReadFile(setting)), filepath.Join(t.TempDir(), "modprobe")
	must.OK(t, os.WriteFile(modprobe, []byte("#!/bin/sh\n[ \"$3\" = tcp_bbr ] && exec /bin/insmod "+bbrModule+"\n"), 0o700))
	must.OK(t, os.WriteFile(setting, []byte(modprobe), 0o600))
	uninstall = func() { must.OK(t, os.WriteFile(setting, before, 0o600)) }
	t.Cleanup(uninstall)
	return uninstall
}

//vm:virtualtime
func TestBBRAsAModuleThatIsMissingComesLateAndGoes(t *testing.T) {
	kerneltest.RequireVM(t)
	const file = "congestion_controls: [{name: $b, algorithm: classic, parameters: {avoidance: bbr}}]"
	removeBBR(t)
	c := newConfigured(t)
	c.expect("", "load classic --as $a")
	for _, line := range []string{
		"load classic --as $b --set avoidance=bbr", "load classic --as $a --set avoidance=bbr", "set $a max_jump=5 avoidance=bbr", "apply -f -",
	} {
		for _, line := range []string{line, line + " --dry-run"} {
			if got := c.run(file, line); got.status != exitFailed || got.stdout != "" || !strings.Contains(got.stderr, "run 'modprobe tcp_bbr'") {
				t.Errorf("ssctl %s: got %+v", line, got)
			}
		}
	}
	if got := c.run("", "bench --cc classic:avoidance=bbr --rate 10mbit --rtt 10ms --size 10kB"); got.status == exitDone || !strings.Contains(got.stderr, "run 'modprobe tcp_bbr'") {
		t.Errorf("bench: got %+v", got)
	}
	if loaded := decodeOutput[statusDocument](c, "", "status").Loaded; len(loaded) != 1 || len(loaded[0].Changed) != 0 {
		t.Fatalf("the refusals have left %+v", loaded)
	}

	uninstall := installBBR(t)
	if !c.notes("", "set $a avoidance=bbr", "Loaded $a again") {
		t.Error("set did not load the code again")
	}
	c.wantBBR(loader.BBRSeeded)
	if got := c.fillPath(); got != "bbr" {
		t.Errorf("the flow runs %s", got)
	}
	c.wantOneHandOver(1, 0)

	removeBBR(t)
	if got := c.fillPath(); got != c.expand("$a") {
		t.Errorf("without the module the flow runs %s", got)
	}
	c.wantOneHandOver(1, 1)
	c.expect("", "status", "bbr-missing", "run 'modprobe tcp_bbr")
	if c.wantBBR(loader.BBRMissing); bbrIsLoaded() {
		t.Error("status has loaded the module")
	}

	uninstall()
	must.OK(t, os.Remove(must.Get(filepath.Glob(filepath.Join(c.BPFFS, "ssctl", c.expand("$a"), "paths-*")))[0])) // so that there is something to do
	for _, line := range []string{"upgrade", "set $a max_jump=5"} {
		if got := c.run("", line); got.status != exitDone || strings.Contains(got.stdout, "up to date") || !strings.Contains(got.stderr, "modprobe tcp_bbr") {
			t.Errorf("ssctl %s: got %+v", line, got)
		}
	}
	must.OK(t, exec.Command("insmod", bbrModule).Run())
	c.wantBBR(loader.BBRUnseeded)
	c.expect("", "upgrade", "Upgraded $a.")
	c.wantBBR(loader.BBRSeeded)
}
