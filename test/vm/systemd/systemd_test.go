//go:build soak

// Package systemd_test takes the packages and the pod through their lives on a Debian that boots
// with systemd. The scripts in testdata/scenarios are the tests; this file builds their machine.
package systemd_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"ssctl/internal/testing/must"
	"ssctl/test/vm/internal/machine"
)

const checkout = "../../.."

func TestSoakPackagesSurviveRebootUpgradeAndRemoval(t *testing.T) {
	root := debian(t)
	host(t, "env", "GOFLAGS="+os.Getenv("GOFLAGS")+" -overlay="+otherObjects(t), checkout+"/scripts/package", "1.0.0", root.Path("/test/old"), "amd64")
	host(t, checkout+"/scripts/package", "1.0.1", root.Path("/test/new"), "amd64")

	for _, c := range []struct{ format, kernel string }{{"deb", "6.12"}, {"rpm", "6.1"}} {
		t.Run(c.format+"-"+c.kernel, func(t *testing.T) { boot(t, c.kernel, root, "package.sh "+c.format) })
	}
}

func TestSoakTheGuardsTimerWithdrawsAnArmThroughAReboot(t *testing.T) {
	root := debian(t)
	host(t, checkout+"/scripts/package", "1.0.1", root.Path("/test/new"), "amd64")
	boot(t, "6.12", root, "guard.sh")
}

func TestSoakTheRolloutGuideLeadsFromASurveyToAKeptArmAndBack(t *testing.T) {
	root := debian(t)
	host(t, checkout+"/scripts/package", "1.0.1", root.Path("/test/new"), "amd64")
	boot(t, "6.12", root, "rollout.sh")
}

func TestSoakThePodRunsUnderARealRuntime(t *testing.T) {
	root := debian(t)
	host(t, "cp", "-r", checkout+"/Containerfile", checkout+"/deploy/kubernetes", root.Path("/test"))

	// The guest has no network and so no Go image: the first stage's command runs here.
	recipe, err := os.ReadFile(checkout + "/Containerfile")
	must.OK(t, err)
	build := regexp.MustCompile(`(?m)^RUN (.*)`).FindStringSubmatch(string(recipe))[1]
	host(t, "env", "-C", checkout, "BUILT="+root.Path("/test/built"), "sh", "-c", strings.Replace(build, "-o /", `-o "$BUILT"/`, 1))
	boot(t, "6.12", root, "pod.sh")
}

func debian(t *testing.T) machine.Tree {
	cache, err := machine.CacheDir()
	must.OK(t, err)
	rootfs, root := filepath.Join(cache, "rootfs"), machine.Tree(filepath.Join(t.TempDir(), "root"))
	host(t, checkout+"/scripts/fetch-rootfs", rootfs)
	host(t, "cp", "-a", rootfs, string(root))
	host(t, "go", "build", "-o", root.Path("/test/probe"), "./probe")
	must.OK(t, root.Copy("/test/busybox", "/bin/busybox"))
	host(t, "cp", "-r", "testdata/scenarios", root.Path("/test"))
	host(t, "cp", "-rT", "testdata/units", root.Path("/etc/systemd/system"))
	host(t, "chroot", string(root), "systemctl", "enable", "scenario.service", "ordinary.service", "networking.service")
	host(t, "chroot", string(root), "systemctl", "mask", "getty.target", "timers.target", "e2scrub_reap.service",
		"podman.service", "podman-restart.service", "podman-auto-update.service", "systemd-logind.service")
	return root
}

// otherObjects returns a Go overlay that adds a byte to each BPF object, so that the package
// built with it holds other code, and the upgrade has something to replace.
func otherObjects(t *testing.T) string {
	top, err := filepath.Abs(checkout)
	must.OK(t, err)
	objects, err := filepath.Glob(top + "/bpf/internal/object/*.o")
	if len(objects) == 0 {
		t.Fatalf("found no BPF objects: %v", err)
	}
	dir, replace := machine.Tree(t.TempDir()), map[string]string{}
	for _, path := range objects {
		object, err := os.ReadFile(path)
		must.OK(t, err)
		must.OK(t, dir.Write(path, append(object, 0)))
		replace[path] = dir.Path(path)
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	must.OK(t, err)
	must.OK(t, dir.Write("overlay.json", overlay))
	return dir.Path("overlay.json")
}

func boot(t *testing.T, kernelName string, root machine.Tree, scenario string) {
	ctx, cancel := context.WithTimeoutCause(t.Context(), 15*time.Minute, errors.New("timed out"))
	defer cancel()
	kernel, err := machine.FindKernel(ctx, kernelName)
	must.OK(t, err)
	dir := t.TempDir()
	m := machine.Machine{Kernel: kernel, Initramfs: dir + "/initramfs", Disk: dir + "/disk"}

	// With the modules on the disk, the kernel loads them on demand as it does on a real host.
	must.OK(t, os.RemoveAll(root.Path("/modules")))
	host(t, "cp", "-r", kernel.Modules, root.Path("/modules"))
	must.OK(t, root.Write("/test/chosen", []byte(scenario)))
	host(t, "mkfs.ext4", "-q", "-d", string(root), m.Disk, "2G")

	early := machine.Tree(dir + "/early")
	must.OK(t, early.AddProgram(ctx, "busybox"))
	loadModules, err := early.AddModules(ctx, kernel, []string{"virtio_pci", "virtio_blk", "ext4", "crc32c_generic"})
	must.OK(t, err)
	must.OK(t, early.Write("/init", fmt.Appendf(nil, earlyInit, loadModules)))
	must.OK(t, machine.Pack(ctx, m.Initramfs, early))

	last := "REBOOT"
	for last == "REBOOT" {
		last = ""
		must.OK(t, m.Run(ctx, func(line string) {
			fmt.Fprintln(t.Output(), line)
			last = line
		}))
	}
	if last != "PASS" {
		t.Error("the scenario did not reach its end")
	}
}

const earlyInit = `#!/bin/busybox sh
/bin/busybox mkdir -p /proc /dev /disk
/bin/busybox mount -t proc proc /proc
/bin/busybox --install -s /bin
%s
mount -t devtmpfs devtmpfs /dev
mount -t ext4 /dev/vda /disk
mkdir -p /disk/usr/lib/modules
ln -sfn /modules "/disk/usr/lib/modules/$(uname -r)"
umount /proc
exec switch_root /disk /sbin/init
`

func host(t *testing.T, program string, args ...string) {
	t.Helper()
	_, err := machine.Output(t.Context(), program, args...)
	must.OK(t, err)
}
