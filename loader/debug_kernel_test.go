//go:build soak && vm

package loader

import (
	"os"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// These tests need the kernel that test/vm/debug-kernel describes.

func (f *fixture) refuse(what string) {
	file := "/sys/module/bpf_tcp_ca/parameters/refuse_" + what
	was := must.Get(os.ReadFile(file))
	must.OK(f, os.WriteFile(file, []byte("1"), 0))
	f.Cleanup(func() { must.OK(f, os.WriteFile(file, was, 0)) })
}

func TestTheDebugKernelsHookIsUsedWithAndWithoutItsKfunc(t *testing.T) {
	f := newFixture(t)
	if k := must.Get(Verify(algorithm("classic"))); !k.Autosize || k.NoPacing() != "" || k.NoHandOver {
		t.Errorf("the kernel seems to be %+v", k)
	}
	f.refuse("autosize")
	if k := must.Get(Verify(algorithm("classic"))); k.Autosize || k.NoPacing() != "" {
		t.Errorf("without the kfunc the kernel seems to be %+v", k)
	}
}

func TestTheDebugKernelsRefusalOfHandOversIsFoundAndTold(t *testing.T) {
	f, ssctl := newFixture(t), kerneltest.Binary(t)
	f.refuse("hand_over")
	for line, succeeds := range map[string]bool{"load classic --as " + f.name: true, "doctor": true, "load glide --set avoidance=bbr": false, "try classic": false} {
		said, err := f.tryCommand(append([]string{ssctl}, strings.Fields(line)...)...)
		if (err == nil) != succeeds || !strings.Contains(said, "lets no congestion control select another") {
			t.Errorf("%s: %v\n%s", line, err, said)
		}
	}
	if said := f.command(ssctl, "status"); !strings.Contains(said, "no policy, no trial") {
		t.Errorf("status said\n%s", said)
	}
}
