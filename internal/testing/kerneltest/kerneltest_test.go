//vm:also

package kerneltest_test

import (
	"net"
	"os"
	"regexp"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
)

func TestNamesAreLegalAndDiffer(t *testing.T) {
	first, second := kerneltest.Name(t), kerneltest.Name(t)
	if first == second || !regexp.MustCompile(`^[a-z0-9_]{10}$`).MatchString(first) {
		t.Errorf("got %q and %q", first, second)
	}
}

func TestBPFFSLastsAsLongAsTheTest(t *testing.T) {
	kerneltest.Require(t)
	var dir string
	t.Run("mounted", func(t *testing.T) {
		dir = kerneltest.BPFFS(t)
		var fs unix.Statfs_t
		if err := unix.Statfs(dir, &fs); err != nil || fs.Type != unix.BPF_FS_MAGIC {
			t.Errorf("file system type %#x, error %v", fs.Type, err)
		}
	})
	if _, err := os.Stat(dir); !os.IsNotExist(err) {
		t.Errorf("%s outlived its test: %v", dir, err)
	}
}

func TestDoEntersTheNamespaceAndComesBack(t *testing.T) {
	ns := kerneltest.NewNetNS(t)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home := inode(t, "/proc/thread-self/ns/net")
	ns.Do(t, func() {
		if got := inode(t, "/proc/thread-self/ns/net"); got == home || got != inode(t, ns.Path()) {
			t.Errorf("ran in namespace %d; home is %d", got, home)
		}
		devices, err := net.Interfaces()
		if err != nil || len(devices) == 0 || devices[0].Flags&net.FlagUp == 0 {
			t.Errorf("loopback is not up: %v, %v", devices, err)
		}
	})
	if got := inode(t, "/proc/thread-self/ns/net"); got != home {
		t.Errorf("left in namespace %d, want %d", got, home)
	}
}

func TestSysctlsStayInTheirNamespace(t *testing.T) {
	const key = "net.ipv4.ip_default_ttl"
	changed, other := kerneltest.NewNetNS(t), kerneltest.NewNetNS(t)
	changed.SetSysctl(t, key, "17")
	if got, untouched := changed.Sysctl(t, key), other.Sysctl(t, key); got != "17" || untouched == "17" {
		t.Errorf("got %s there and %s elsewhere", got, untouched)
	}
}

func inode(t *testing.T, path string) uint64 {
	t.Helper()
	var st unix.Stat_t
	if err := unix.Stat(path, &st); err != nil {
		t.Fatal(err)
	}
	return st.Ino
}
