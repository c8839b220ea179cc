package code

import (
	"errors"
	"os"
	"slices"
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

func noModule() (*btf.Spec, error) { return nil, os.ErrNotExist }

func TestAnUnfitKernelGetsAdvice(t *testing.T) {
	ops, value := &btf.Struct{Name: "tcp_congestion_ops"}, &btf.Struct{Name: "bpf_struct_ops_tcp_congestion_ops"}
	cubic := &btf.Func{Name: "cubictcp_init", Type: &btf.FuncProto{Return: &btf.Void{}}}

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

func TestTheSendHookIsChosenByTheKernelsTypes(t *testing.T) {
	autosize := &btf.Func{Name: "tcp_tso_autosize", Type: &btf.FuncProto{Return: &btf.Void{}}}
	for name, shape := range map[string]struct {
		hook     string
		function btf.Type
		want     []string
	}{
		"up to 7.3":     {"min_tso_segs", autosize, []string{"min_tso_segs"}},
		"7.4":           {"tso_segs", autosize, []string{"tcp_tso_autosize", "tso_segs"}},
		"BBRv3 patches": {"tso_segs", &btf.Void{}, []string{"tso_segs"}},
		"neither":       {"other", autosize, nil},
	} {
		ops := &btf.Struct{Name: "tcp_congestion_ops", Size: 8, Members: []btf.Member{{Name: shape.hook, Type: &btf.Pointer{Target: &btf.Void{}}}}}
		k := must.Get(examine(typesOf(ops, &btf.Struct{Name: "bpf_struct_ops_tcp_congestion_ops"}, shape.function), noModule))
		for _, algorithm := range bpf.Algorithms() {
			var got []string
			for _, program := range must.Get(algorithm.Spec("any", k.Kernel)).Programs {
				got = append(got, strings.TrimPrefix(program.AttachTo, "tcp_congestion_ops:"))
				for _, instruction := range program.Instructions {
					got = append(got, instruction.Reference())
				}
			}
			got = slices.Compact(slices.Sorted(slices.Values(slices.DeleteFunc(got, func(name string) bool { return !strings.Contains(name, "tso_") }))))
			if !slices.Equal(got, shape.want) || (k.NoPacing() == "") != (shape.want != nil) {
				t.Errorf("%s: %s uses %q, want %q; it says %q", name, algorithm.Name, got, shape.want, k.NoPacing())
			}
		}
	}
}

//vm:also
func TestThisKernelHandsOver(t *testing.T) {
	kerneltest.NewNetNS(t).Do(t, func() {
		if must.Get(ProbeToLoad()).NoHandOver || runningAfterSelecting("cubic") != "cubic" {
			t.Error("the probe is wrong")
		}
	})
}
