package loader

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

const nobody = 65534

// asNobody runs fn without any capability, on a thread that ends with it. fn must not call Fatal.
func asNobody(tb testing.TB, fn func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		// The wrappers would change every thread.
		for _, call := range [][4]uintptr{{unix.SYS_SETGROUPS}, {unix.SYS_SETRESGID, nobody, nobody, nobody}, {unix.SYS_SETRESUID, nobody, nobody, nobody}} {
			if _, _, errno := unix.RawSyscall(call[0], call[1], call[2], call[3]); errno != 0 {
				tb.Errorf("become nobody: %v", errno)
				return
			}
		}
		fn()
	}()
	<-done
}

func (f *fixture) openToAll(mode fs.FileMode) {
	must.OK(f, errors.Join(os.Chmod(filepath.Dir(f.BPFFS), 0o755), os.Chmod(f.BPFFS, mode)))
}

// with starts a command line that has only these capabilities.
func with(tb testing.TB, capabilities string, args ...string) []string {
	return append([]string{"setpriv", "--inh-caps=-all", "--bounding-set=-all," + capabilities, kerneltest.Binary(tb)}, args...)
}

func TestAMissingCapabilityIsNamed(t *testing.T) {
	f := newFixture(t)
	for held, missing := range map[string]string{"+perfmon": "needs CAP_BPF,", "+bpf": "needs CAP_PERFMON,"} {
		if output, err := f.tryCommand(with(t, held, "load", "classic", "--as", f.name)...); err == nil || !strings.Contains(output, missing) {
			t.Errorf("with %s: %v, %s", held, err, output)
		}
		f.wantGone()
	}
	f.BPFFS = t.TempDir()
	if output, _ := f.tryCommand(with(t, "+bpf,+perfmon", "load", "classic", "--as", f.name)...); !strings.Contains(output, "needs CAP_SYS_ADMIN") {
		t.Errorf("with nothing mounted: %s", output)
	}
	f.command(with(t, "+chown", "unload", "--all")...)
	f.command(with(t, "+chown", "upgrade")...)
}

//vm:also
func TestACongestionControlLivesWithoutSysAdmin(t *testing.T) {
	f := newFixture(t)
	f.load(recompiled().code())
	const least = "+bpf,+perfmon,+net_admin"
	if output := f.command(with(t, least, "load", "classic", "--as", f.name, "--set", "max_jump=9", "--default")...); !strings.Contains(output, "Upgraded") || strings.Contains(output, "Reno") {
		t.Errorf("got %s", output)
	}
	f.wantCounted(f.ns)
	f.command(with(t, "+bpf", "set", f.name, "max_jump=10")...)
	f.command(with(t, "+bpf,+net_admin", "unload", f.name)...)
	f.wantGone()
}

//vm:also
func TestAGroupCanReadButNeitherWriteNorLock(t *testing.T) {
	f := newFixture(t)
	f.openToAll(0o755)
	f.load(today().code(), "max_jump=9")
	asNobody(t, func() {
		_, err := f.Open(f.name)
		wantError(t, err, "sudo")
	})
	must.OK(t, filepath.WalkDir(f.store().Root(), func(path string, _ fs.DirEntry, _ error) error { return os.Chown(path, 0, nobody) }))
	f.load(resized().code(), "max_jump=10")
	connect(t, f.ns, f.name)

	asNobody(t, func() {
		r, err := f.Open(f.name)
		if err != nil {
			t.Error(err)
			return
		}
		defer r.Close()
		if counts, values := must.Get(r.Counts()), must.Get(r.Values()); counts[started] != 1 || values["max_jump"] != 10 {
			t.Errorf("read %d flows and %v", counts[started], values)
		}
		if err := must.Get(r.Counters()).AddArm(1); !errors.Is(err, fs.ErrPermission) {
			t.Errorf("a write: %v", err)
		}
		if _, err := bpffs.Share(t.Context(), filepath.Join(f.store().Root(), "lock-for-writers"), 0); !errors.Is(err, fs.ErrPermission) {
			t.Errorf("the lock: %v", err)
		}
	})
}

func TestAnotherUserCannotBlockWritersByComingFirst(t *testing.T) {
	for kind, occupy := range map[string]func(root string) error{
		"a link": func(root string) error { return os.Symlink("/nonexistent", root) },
		"a held lock": func(root string) error {
			_ = os.Mkdir(root, 0o777)
			unlock, err := bpffs.TryLock(filepath.Join(root, "lock-for-writers"))
			if err == nil {
				t.Cleanup(unlock)
			}
			return err
		},
	} {
		f := newFixture(t)
		f.openToAll(0o777 | fs.ModeSticky)
		asNobody(t, func() {
			if err := occupy(f.store().Root()); err != nil {
				t.Errorf("%s: %v", kind, err)
			}
		})
		f.load(today().code())
		asNobody(t, func() {
			if _, err := os.ReadDir(f.store().Root()); !errors.Is(err, fs.ErrPermission) {
				t.Errorf("after %s the directory is still open: %v", kind, err)
			}
		})
	}
}
