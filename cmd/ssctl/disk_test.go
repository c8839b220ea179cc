package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

// disk is a small file system that an environment variable names.
type disk struct {
	t   *testing.T
	dir string
}

func newDisk(t *testing.T, variable string) disk {
	d := disk{t, t.TempDir()}
	must.OK(t, unix.Mount("disk", d.dir, "tmpfs", 0, "size=1m"))
	t.Cleanup(func() { must.OK(t, unix.Unmount(d.dir, unix.MNT_DETACH)) })
	t.Setenv(variable, d.dir)
	return d
}

func (d disk) fill() (free func()) {
	ballast := filepath.Join(d.dir, "ballast")
	if os.WriteFile(ballast, make([]byte, 2<<20), 0o600) == nil {
		d.t.Fatal("the disk is not full")
	}
	return func() { must.OK(d.t, os.Remove(ballast)) }
}

func (c *configured) withdraw() error {
	policy := must.Get(c.Policy(c.expand("$p")))
	return c.Update(c.t.Context(), func(s *loader.Session) error {
		return s.Withdraw(policy.Name, policy.Rules[0].Arms[0].ID, bpf.Withdrawal{Since: time.Now(), Cause: "time", Reason: "it was slow"})
	})
}

func (c *configured) fails(line string, parts ...string) {
	c.t.Helper()
	got := c.run("", line)
	for _, part := range parts {
		if got.status != exitFailed || !strings.Contains(got.stderr, part) {
			c.t.Errorf("ssctl %s: status %d, want %q in\n%s", line, got.status, part, got.stderr)
		}
	}
}

func TestAWithdrawalOnAFullDiskIsSavedOnceThereIsRoom(t *testing.T) {
	c := newTrialHost(t)
	free := newDisk(t, "SSCTL_STATE_DIR").fill()
	c.expect("", "try cubic --guard --policy $p")
	if c.withdraw() == nil {
		t.Error("the full disk went unnoticed")
	}
	c.fails("guard", "only until the next boot", "no space left")
	free()
	c.expect("", "guard")
	c.UnloadAll() // as a reboot does
	if !c.notes("", "try cubic --policy $p", "cubic stays withdrawn") {
		t.Error("the arm is back after a reboot")
	}
}

func TestNoFaultOfTheDiskKeepsATrialFromStopping(t *testing.T) {
	for want, spoil := range map[string]func(dir string) error{
		"read-only file system": func(dir string) error { return unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_RDONLY, "") },
		"repair that file":      func(dir string) error { return os.WriteFile(dir+"/withdrawn.json", []byte("[{"), 0o600) },
	} {
		t.Run(want, func(t *testing.T) {
			c := newTrialHost(t)
			d := newDisk(t, "SSCTL_STATE_DIR")
			c.expect("", "try cubic --guard --policy $p")
			must.OK(t, c.withdraw())
			must.OK(t, spoil(d.dir))
			if got := c.run("", "try --stop"); got.status != exitDone || !strings.Contains(got.stderr, want) {
				t.Errorf("got %+v", got)
			}
			c.expectNothingLeft()
		})
	}
}
