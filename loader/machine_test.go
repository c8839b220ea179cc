//go:build vm

package loader

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func TestStatusTellsNamespacesFromBeforeAndAfterASwitchApart(t *testing.T) {
	f := newFixture(t)
	usual := must.Get(tcpcc.Default())
	early := f.ns
	f.ns = kerneltest.FirstNetNS(t)
	f.load(today().code())
	f.makeDefault()
	late := kerneltest.NewNetNS(t)
	shown := func(ns *kerneltest.NetNS) string {
		var stat unix.Stat_t
		must.OK(t, unix.Fstat(ns.FD(), &stat))
		defaults := must.Get(f.Status(t.Context())).Defaults
		return defaults[slices.IndexFunc(defaults, func(d Default) bool { return d.Inode == stat.Ino })].Name
	}
	if shown(early) != usual || shown(late) != f.name {
		t.Errorf("after the switch: %s and %s", shown(early), shown(late))
	}
	f.wantCounted(late)
	f.unload()
	if shown(early) != usual || shown(late) != usual {
		t.Errorf("after the unload: %s and %s", shown(early), shown(late))
	}
}

func TestAnyoneCanSelectACongestionControlAndTheAllowedListReturns(t *testing.T) {
	const allowed = "/proc/sys/net/ipv4/tcp_allowed_congestion_control"
	f := newFixture(t)
	f.ns = kerneltest.FirstNetNS(t)
	before := string(must.Get(os.ReadFile(allowed)))
	f.load(today().code())
	asNobody(t, func() {
		fd := must.Get(unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0))
		defer unix.Close(fd)
		if err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, f.name); err != nil {
			t.Errorf("setsockopt as nobody: %v", err)
		}
	})
	kerneltest.NewNetNS(t).SetSysctl(t, defaultKey, f.name)
	f.makeDefault()
	f.unload()
	if after := string(must.Get(os.ReadFile(allowed))); after != before {
		t.Errorf("the allowed list went from %q to %q", before, after)
	}
}

//vm:once
func TestUnderIPNetnsExecTheHostsPinsAreFound(t *testing.T) {
	kerneltest.RequireVM(t)
	f := newFixture(t)
	f.BPFFS = DefaultBPFFS
	must.OK(t, exec.Command("ip", "netns", "add", f.name).Run())
	defer exec.Command("ip", "netns", "delete", f.name).Run() //nolint:errcheck // The VM is thrown away.
	inside := []string{"ip", "netns", "exec", f.name, kerneltest.Binary(t)}

	if output, err := f.tryCommand(append(inside, "load", "classic")...); err == nil || !strings.Contains(output, "would vanish") {
		t.Errorf("with nothing mounted: %v, %s", err, output)
	}
	f.load(today().code())
	f.command(append(inside, "load", "classic", "--as", f.name, "--default")...)
	if output := f.command(append(inside, "status")...); !strings.Contains(output, "ready") || !strings.Contains(output, "this namespace is "+f.name) {
		t.Errorf("got %s", output)
	}
	if outcome := f.unload(); len(outcome.Defaults) != 1 || !strings.Contains(outcome.Defaults[0].Namespace, f.name) || bpffs.Mounted(DefaultBPFFS) {
		t.Errorf("got %+v; mounted: %t", outcome, bpffs.Mounted(DefaultBPFFS))
	}
}

//vm:once
func TestAKernelWithoutBTFGetsAdvice(t *testing.T) {
	kerneltest.RequireVM(t)
	f := newFixture(t)
	output, err := f.tryCommand("unshare", "--mount", "sh", "-c", `mount -t tmpfs none /sys/kernel/btf && exec "$@"`, "sh", kerneltest.Binary(t), "load", "classic")
	if err == nil || !strings.Contains(output, "CONFIG_DEBUG_INFO_BTF") {
		t.Errorf("got %v, %s", err, output)
	}
	f.wantGone()
}
