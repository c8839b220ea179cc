package code

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/cilium/ebpf/btf"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func typesOf(types ...btf.Type) *btf.Spec {
	return must.Get(must.Get(btf.NewBuilder(types, nil)).Spec())
}

func TestAnUnfitKernelGetsAdvice(t *testing.T) {
	ops, value := &btf.Struct{Name: "tcp_congestion_ops"}, &btf.Struct{Name: "bpf_struct_ops_tcp_congestion_ops"}
	cubic := &btf.Func{Name: "cubictcp_init", Type: &btf.FuncProto{Return: &btf.Void{}}}
	noModule := func() (*btf.Spec, error) { return nil, os.ErrNotExist }

	if _, err := examine(typesOf(ops), noModule); !errors.Is(err, ErrNoStructOps) {
		t.Errorf("without struct_ops: %v", err)
	}
	for want, types := range map[string]*btf.Spec{
		"modprobe tcp_cubic": typesOf(ops, value),
		"private area":       typesOf(ops, value, cubic, &btf.Struct{Name: "bictcp", Size: bpf.CubicStateLimit + 1}),
	} {
		if k := must.Get(examine(types, noModule)); k.Cubic || !strings.Contains(k.NoCubic, want) {
			t.Errorf("got %+v, want %q", k, want)
		}
	}
	if k := must.Get(examine(typesOf(ops, value, cubic, &btf.Struct{Name: "bictcp", Size: 60}), noModule)); !k.Cubic || k.Links {
		t.Errorf("got %+v", k)
	}
}

// The kernel's own types are edited as the BBRv3 patches would.
//
//vm:also
func TestAKernelWithoutTheSendHookIsRecognised(t *testing.T) {
	kerneltest.Require(t)
	stock := must.Get(os.ReadFile("/sys/kernel/btf/vmlinux"))
	patched := bytes.ReplaceAll(stock, []byte("\x00min_tso_segs\x00"), []byte("\x00tso_segs\x00\x00\x00\x00\x00"))
	noPacing := func(types []byte) string {
		noModule := func() (*btf.Spec, error) { return nil, os.ErrNotExist }
		return must.Get(examine(must.Get(btf.LoadSpecFromReader(bytes.NewReader(types))), noModule)).NoPacing()
	}
	if noPacing(stock) != "" || !strings.Contains(noPacing(patched), "min_tso_segs") {
		t.Errorf("got %q for this kernel, and %q for the patched one", noPacing(stock), noPacing(patched))
	}
}
