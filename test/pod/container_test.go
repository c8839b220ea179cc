//go:build vm

package pod_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/must"
)

// A process with this variable sets up a container and becomes its program.
const specVariable = "CONTAINER_SPEC"

var capabilityNumbers = map[string]uintptr{
	"BPF": unix.CAP_BPF, "PERFMON": unix.CAP_PERFMON, "NET_ADMIN": unix.CAP_NET_ADMIN, "SYS_ADMIN": unix.CAP_SYS_ADMIN,
}

// container is what a runtime makes of one: a root that holds only /ssctl, its own processes, a
// read-only /sys and /proc/sys, some mounts and some capabilities.
type container struct {
	Root, Binary string
	Args, Env    []string
	Capabilities []uintptr
	Mounts       []mount
}

type mount struct {
	From, To string
	ReadOnly bool
}

func TestMain(m *testing.M) {
	if spec := os.Getenv(specVariable); spec != "" {
		var c container
		if err := json.Unmarshal([]byte(spec), &c); err != nil {
			log.Fatal(err)
		}
		log.Fatal(c.become())
	}
	m.Run()
}

func (c container) command(t *testing.T) *exec.Cmd {
	t.Helper()
	c.Root = t.TempDir()
	spec, err := json.Marshal(c)
	must.OK(t, err)
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe")
	cmd.Env = []string{specVariable + "=" + string(spec)}
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNS | unix.CLONE_NEWPID}
	return cmd
}

func (c container) become() error {
	runtime.LockOSThread() // capabilities belong to a thread
	if err := c.buildRoot(); err != nil {
		return err
	}
	if err := errors.Join(unix.Chroot(c.Root), unix.Chdir("/"), unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)); err != nil {
		return err
	}
	for number := range uintptr(unix.CAP_LAST_CAP + 1) {
		if slices.Contains(c.Capabilities, number) {
			continue
		}
		if err := unix.Prctl(unix.PR_CAPBSET_DROP, number, 0, 0, 0); err != nil {
			return err
		}
	}
	return unix.Exec("/ssctl", append([]string{"/ssctl"}, c.Args...), c.Env)
}

func (c container) buildRoot() error {
	err := errors.Join(
		unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""),
		unix.Mount("root", c.Root, "tmpfs", 0, ""),
		os.WriteFile(c.Root+"/ssctl", nil, 0o600),
		unix.Mount(c.Binary, c.Root+"/ssctl", "", unix.MS_BIND, ""),
		c.mount("proc", "/proc", "proc", 0, false),
		c.mount(c.Root+"/proc/sys", "/proc/sys", "", unix.MS_BIND, true),
		c.mount("sysfs", "/sys", "sysfs", 0, true),
	)
	for _, m := range c.Mounts {
		err = errors.Join(err, c.mount(m.From, m.To, "", unix.MS_BIND|unix.MS_REC, m.ReadOnly))
	}
	return errors.Join(err, makeReadOnly(c.Root))
}

func (c container) mount(from, to, kind string, flags uintptr, readOnly bool) error {
	target := filepath.Join(c.Root, to)
	if err := errors.Join(os.MkdirAll(target, 0o755), unix.Mount(from, target, kind, flags, "")); err != nil {
		return fmt.Errorf("mount %s: %w", to, err)
	}
	if readOnly {
		return makeReadOnly(target)
	}
	return nil
}

func makeReadOnly(dir string) error {
	return unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_BIND|unix.MS_RDONLY, "")
}
