package loader

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"ssctl/bpf"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/code"
)

// The object is made to call functions that no kernel has, as CUBIC's are where it is missing.
//
//vm:also
func TestWithoutCubicFlowsGoOnAsRenoUntilItIsThere(t *testing.T) {
	object := bytes.ReplaceAll(must.Get(os.ReadFile("../bpf/internal/object/classic_bpfel.o")), []byte("cubictcp_"), []byte("nowhere__"))
	absent := must.Get(ebpf.LoadCollectionSpecFromReader(bytes.NewReader(object)))
	b := today()
	b.edit = func(spec *ebpf.CollectionSpec) {
		for name, program := range spec.Programs {
			program.Instructions = absent.Programs[name].Instructions
		}
	}
	f := newFixture(t)
	do(f, func(s *Session) (Outcome, error) {
		s.probed.Cubic, s.probed.NoCubic = false, "it is missing"
		return s.load(b.code(), Options{Name: f.name})
	})
	f.wantRemark("goes on as Reno after start-up, because it is missing")
	connect(t, f.ns, f.name)
	if !f.record().Reno || f.count(started) != 1 {
		t.Errorf("Reno %t, %d flows", f.record().Reno, f.count(started))
	}
	if got := f.load(today().code()).Action; got != Upgraded || f.record().Reno {
		t.Errorf("with CUBIC back: %s, Reno %t", got, f.record().Reno)
	}
}

func TestWithoutTheSendHookALoadWorksAndSaysWhatIsLost(t *testing.T) {
	f := newFixture(t)
	do(f, func(s *Session) (Outcome, error) {
		s.probed.Hooks = slices.DeleteFunc(slices.Clone(s.probed.Hooks), func(hook string) bool { return strings.HasSuffix(hook, "tso_segs") })
		return s.load(today().code(), Options{Name: f.name})
	})
	if slices.Contains(probedOnce().Hooks, "") {
		t.Error("later tests would load without the hook too")
	}
	f.wantRemark("no pacing, no larger first window, no kept window")
	if got := f.status().Loaded[0].Lacks; !slices.Equal(got, []Lack{code.SendHook}) {
		t.Errorf("the status has %v", got)
	}
	connect(t, f.ns, f.name)
	if f.count(started) != 1 {
		t.Errorf("%d flows were counted", f.count(started))
	}
}

func TestWithoutHandOversAnAlgorithmLoadsAndWhatNeedsThemIsRefused(t *testing.T) {
	f := newFixture(t)
	b := whole(today())
	b.edit = func(spec *ebpf.CollectionSpec) {
		for name, program := range spec.Programs {
			if slices.ContainsFunc(program.Instructions, func(i asm.Instruction) bool { return i.IsBuiltinCall() && i.Constant == int64(asm.FnSetsockopt) }) {
				t.Errorf("%s calls a helper that the kernel may have withdrawn", name)
			}
		}
	}
	do(f, func(s *Session) (Outcome, error) {
		s.probed.NoHandOver = true
		outcome, err := s.load(b.code(), Options{Name: f.name})
		_, setErr := s.Set(f.name, "avoidance=bbr")
		_, loadErr := s.Load(algorithm("glide"), Options{Name: f.name + "g", Set: []string{"avoidance=bbr"}})
		_, policyErr := s.LoadPolicy(use("reno"), PolicyOptions{Name: f.name + "p"})
		for _, refusal := range []error{setErr, loadErr, policyErr} {
			wantError(t, refusal, "lets no congestion control select another")
		}
		return outcome, err
	})
	f.wantRemark("no policy, no trial and no avoidance=bbr")
	if connect(t, f.ns, f.name); f.count(started) != 1 {
		t.Errorf("%d flows were counted", f.count(started))
	}
}

// Lockdown withdraws these helpers.
func TestNoProgramProbesMemory(t *testing.T) {
	for _, a := range bpf.Algorithms() {
		for name, program := range must.Get(a.Spec(a.Name, bpf.Kernel{Hooks: []string{"min_tso_segs", "cwnd_event_tx_start"}})).Programs {
			for _, instruction := range program.Instructions {
				if helper := asm.BuiltinFunc(instruction.Constant).String(); instruction.IsBuiltinCall() && strings.Contains(helper, "ProbeRead") {
					t.Errorf("%s of %s calls %s", name, a.Name, helper)
				}
			}
		}
	}
}
