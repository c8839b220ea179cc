package kerneltest

import (
	"crypto/rand"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// Name returns a congestion control name that nothing else on the host uses.
// It has 10 characters, which leaves 5 of the kernel's 15 for a suffix.
func Name(tb testing.TB) string {
	tb.Helper()
	return "t_" + strings.ToLower(rand.Text()[:8])
}

// BPFFS mounts an empty bpffs and returns its directory. The end of the test
// unmounts it, which releases every pin. That also unregisters whatever a
// pinned link held, but a kernel without struct_ops links needs an unload.
func BPFFS(tb testing.TB) string {
	tb.Helper()
	Require(tb)
	confineTrials(tb)
	dir := tb.TempDir()
	if err := unix.Mount("bpf", dir, "bpf", 0, "mode=0700"); err != nil {
		tb.Fatalf("mount bpffs on %s: %v", dir, err)
	}
	tb.Cleanup(func() {
		if err := unix.Unmount(dir, unix.MNT_DETACH); err != nil {
			tb.Errorf("unmount %s: %v", dir, err)
		}
	})
	return dir
}

// Binary returns the path of the ssctl program. The test runners build it
// beforehand; under a plain "go test" each call builds it.
func Binary(tb testing.TB) string {
	tb.Helper()
	if path := os.Getenv(EnvBinary); path != "" {
		return path
	}
	path := filepath.Join(tb.TempDir(), "ssctl")
	build := exec.CommandContext(tb.Context(), "go", "build", "-o", path, "ssctl/cmd/ssctl")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		tb.Fatalf("build ssctl: %v\n%s", err, out)
	}
	return path
}
