package kerneltest

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"ssctl/internal/linux/cgroup"
	"ssctl/internal/testing/must"
)

// The environment that keeps a trial from reaching beyond the tests.
const (
	envCgroup    = "SSCTL_CGROUP"
	envStateDir  = "SSCTL_STATE_DIR"
	envConfigDir = "SSCTL_CONFIG_DIR"
)

// confinement is shared by the tests that run at one time, since a process has one environment.
var confinement struct {
	sync.Mutex
	users int
}

// confineTrials gives this process and its children directories for state and configuration and, outside a VM, a cgroup
// to attach to. A program on the root cgroup would run for every socket of the machine.
func confineTrials(tb testing.TB) {
	confinement.Lock()
	defer confinement.Unlock()
	if confinement.users++; confinement.users == 1 {
		state := must.Get(os.MkdirTemp("", "ssctl-state-"))                             //nolint:usetesting // It may outlast this test.
		must.OK(tb, errors.Join(os.Chmod(state, 0o755), os.Setenv(envStateDir, state))) //nolint:usetesting // Likewise.
		must.OK(tb, os.Setenv(envConfigDir, filepath.Join(state, "etc")))               //nolint:usetesting // Likewise.
		if !InVM() {
			must.OK(tb, os.Setenv(envCgroup, must.Get(os.MkdirTemp(ownCgroup(), "ssctl-test-")))) //nolint:usetesting // Likewise.
		}
	}
	tb.Cleanup(func() {
		confinement.Lock()
		defer confinement.Unlock()
		if confinement.users--; confinement.users > 0 {
			return
		}
		must.OK(tb, os.RemoveAll(os.Getenv(envStateDir)))
		if !InVM() {
			must.OK(tb, os.Remove(os.Getenv(envCgroup)))
		}
	})
}

func ownCgroup() string {
	root := must.Get(cgroup.Widest())
	defer root.Close()
	_, path, _ := strings.Cut("\n"+string(must.Get(os.ReadFile("/proc/self/cgroup"))), "\n0::")
	path, _, _ = strings.Cut(path, "\n")
	dir := filepath.Join(root.Name(), path)
	if _, err := os.Stat(dir); err != nil { // A container may mount its own cgroup as the top.
		return root.Name()
	}
	return dir
}

// JoinTimedCgroup moves this process to where trials time responses, until the test ends. Only the
// sockets and processes that it makes afterwards are timed. The test must not run in parallel.
func JoinTimedCgroup(tb testing.TB) {
	tb.Helper()
	Require(tb)
	confineTrials(tb)
	if InVM() {
		return
	}
	moveTo := func(dir string) {
		must.OK(tb, os.WriteFile(filepath.Join(dir, "cgroup.procs"), []byte(strconv.Itoa(os.Getpid())), 0))
	}
	dir := os.Getenv(envCgroup)
	moveTo(dir)
	tb.Cleanup(func() { moveTo(filepath.Dir(dir)) })
}
