package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/code"
)

func TestACongestionControlLivesFromLoadToUnload(t *testing.T) {
	f := newFixture(t)
	hystartpp := code.Of(algorithm("hystartpp"))
	if got := f.load(hystartpp, "css_rounds=7").Action; got != Loaded {
		t.Errorf("the first load: %s", got)
	}
	connect(t, f.ns, f.name)
	if got := f.load(hystartpp).Action; got != Unchanged {
		t.Errorf("the second load: %s", got)
	}
	if got := f.load(hystartpp, "pacing=off").Action; got != Changed {
		t.Errorf("a load with another value: %s", got)
	}
	if values := f.values(); values["css_rounds"] != 7 || values["pacing"] != 0 || f.count(started) != 1 {
		t.Errorf("got %v and %d flows", values, f.count(started))
	}
	if got := f.unload(); got.Action != Unloaded || got.OldUsers != 1 {
		t.Errorf("the unload: %+v", got)
	}
	if got := f.unload().Action; got != Unchanged {
		t.Errorf("the second unload: %s", got)
	}
	f.wantGone()
}

//vm:also
func TestAPrivateLoadCountsAndEndsWithClose(t *testing.T) {
	ns := kerneltest.NewNetNS(t)
	r := must.Get(LoadPrivate(algorithm("classic"), bpf.Values{"pacing": 1}))
	defer r.Close()
	events := must.Get(r.Listen())
	defer events.Close()
	connect(t, ns, r.Name)
	if event := must.Get(events.Read()); event.Event != "start" {
		t.Errorf("the first event: %+v", event)
	}
	if counts, values := must.Get(r.Counts()), must.Get(r.Values()); counts[started] != 1 || values["pacing"] != 1 {
		t.Errorf("got %d flows and %v", counts[started], values)
	}
	must.OK(t, events.Close())
	must.OK(t, r.Close())
	if must.Get(tcpcc.Exists(r.Name)) {
		t.Error("the name is still registered")
	}
}

func TestARefusedLoadLeavesNothingAndKeepsTheLogOutOfTheMessage(t *testing.T) {
	f := newFixture(t)
	broken := recompiled()
	broken.edit = func(spec *ebpf.CollectionSpec) {
		spec.Programs["ssctl_undo"].Instructions = asm.Instructions{asm.Mov.Reg(asm.R0, asm.R9).WithSymbol("ssctl_undo"), asm.Return()}
	}
	load := func(s *Session) (Outcome, error) { return s.load(broken.code(), Options{Name: f.name}) }
	_, err := try(f, load)
	wantError(t, err, "ssctl doctor")
	if rejection, ok := errors.AsType[*ebpf.VerifierError](err); !ok || len(rejection.Log) == 0 || strings.Contains(err.Error(), "R9") {
		t.Errorf("the log belongs in the error, not in its message: %v", err)
	}
	f.wantGone()

	f.load(today().code())
	f.makeDefault()
	_, err = try(f, load)
	wantError(t, err, "ssctl doctor")
	f.wantCounted(f.ns)
	if problems := f.status().Problems; len(problems) > 0 {
		t.Errorf("after a refused upgrade: %+v", problems)
	}
}

func TestAFailedUpdateRollsBackItsEarlierChanges(t *testing.T) {
	f := newFixture(t)
	f.load(today().code(), "max_jump=7")
	before := f.ns.Sysctl(t, defaultKey)
	second := f.name + "2"
	_, err := try(f, func(s *Session) (bool, error) {
		must.Get(s.Set(f.name, "max_jump=8"))
		must.Get(s.load(today().code(), Options{Name: second}))
		must.Get(s.SetDefault(second))
		return s.Set(f.name, "max_jump=-1")
	})
	if !errors.Is(err, fs.ErrInvalid) {
		t.Errorf("got %v", err)
	}
	if got := f.ns.Sysctl(t, defaultKey); got != before || f.values()["max_jump"] != 7 || must.Get(tcpcc.Exists(second)) {
		t.Errorf("default %s, values %v, loaded %v", got, f.values(), must.Get(f.Names()))
	}
}

func TestNoReaderSeesHalfOfAChange(t *testing.T) {
	f := newFixture(t)
	set := func(n int) []string {
		return []string{fmt.Sprintf("max_jump=%d", n), fmt.Sprintf("resume_lifetime=%dms", n)}
	}
	f.load(today().code(), set(1)...)
	defer meanwhile(time.Millisecond, func() {
		_, settings, err := f.Settings(f.name, "max_jump", "resume_lifetime")
		if err != nil || settings[0].Value*1000 != settings[1].Value {
			t.Errorf("read %+v, %v", settings, err)
		}
	})()
	do(f, func(s *Session) (bool, error) {
		for n := range 20 {
			must.Get(s.Set(f.name, set(n+2)...))
		}
		return true, nil
	})
}

// BenchmarkLoad times the whole command, from the start of its process to the end.
func BenchmarkLoad(b *testing.B) {
	binary := kerneltest.Binary(b)
	for _, a := range bpf.Algorithms() {
		b.Run(a.Name, func(b *testing.B) {
			f := newFixture(b)
			for b.Loop() {
				f.command(binary, "load", a.Name, "--as", f.name)
				b.StopTimer()
				f.unload()
				b.StartTimer()
			}
		})
	}
}
