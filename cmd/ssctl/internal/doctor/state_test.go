package doctor

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

func TestEachKindOfPlaceForPinsIsJudged(t *testing.T) {
	mounted, plain := kerneltest.BPFFS(t), t.TempDir()
	at := func(dir string) func() (finding, error) { return func() (finding, error) { return fileSystem(dir) } }
	expect(t, at(mounted), OK)
	expect(t, at(mounted+"/new"), OK)
	expect(t, at(plain), Note, "loading mounts one")

	must.OK(t, os.WriteFile(plain+"/file", nil, 0o600))
	expect(t, at(plain), Failure, "would hide")
	expect(t, at(plain+"/file"), Failure, "not a directory")
	must.OK(t, unix.Mount("", mounted, "", unix.MS_REMOUNT|unix.MS_BIND|unix.MS_RDONLY, ""))
	expect(t, at(mounted), Failure, "read-only")
}

func TestADamagedRegistrationAndItsLockedRouteAreReported(t *testing.T) {
	host, name, ns := loader.Host{BPFFS: kerneltest.BPFFS(t)}, kerneltest.Name(t), kerneltest.NewNetNS(t)
	unload := func() {
		must.Get(host.Unload(t.Context()))
	}
	defer unload()
	must.OK(t, host.Update(t.Context(), func(s *loader.Session) error {
		_, err := s.Load(bpf.Algorithms()[0], loader.Options{Name: name})
		return err
	}))
	ns.Do(t, func() { shell(t, "ip route add 192.0.2.0/24 dev lo congctl lock "+name) })

	pins, _ := filepath.Glob(filepath.Join(host.BPFFS, "ssctl", name, "counters*"))
	if len(pins) == 0 {
		t.Fatal("found no pin to remove")
	}
	must.OK(t, os.Remove(pins[0]))
	got := expect(t, func() (finding, error) { return loaded(t.Context(), host) }, Warning, name+" has lost its pin")
	if !strings.Contains(got.Remedy, "ssctl upgrade "+name) {
		t.Errorf("the remedy is %q", got.Remedy)
	}

	unload()
	ns.Do(t, func() { expect(t, routes, Warning, "not loaded: 192.0.2.0/24") })
}

func TestWhatAKernelLacksIsExplained(t *testing.T) {
	says := func(f finding) func() (finding, error) { return func() (finding, error) { return f, nil } }
	expect(t, says(judgeKernel("5.4", loader.Kernel{}, loader.ErrNoStructOps)), Failure, "struct_ops")
	expect(t, says(judgeKernel("6.1", loader.Kernel{}, nil)), Note, "no links")

	patched := machine{loader.Kernel{Kernel: bpf.Kernel{Hooks: []string{"init", "other"}}}, true}
	expect(t, patched.pacing, Warning, "tso_segs", "no kept window")
	patched.kernel.Hooks[1] = "tso_segs"
	expect(t, patched.pacing, OK)

	patched.kernel.NoHandOver = true
	expect(t, patched.handOver, Warning, "no trial")

	withoutCubic := machine{loader.Kernel{NoCubic: "there is none; load it"}, true}
	if got := expect(t, withoutCubic.cubic, Warning, "Reno", "there is none"); got.Remedy != "load it" {
		t.Errorf("the remedy is %q", got.Remedy)
	}
}
