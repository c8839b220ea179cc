package loader

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"ssctl/bpf"
	"ssctl/internal/linux/layout"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/store"
)

//vm:also
func TestAfterAnUpgradeEveryDefaultRunsTheNewCode(t *testing.T) {
	f := newFixture(t)
	f.load(recompiled().code(), "max_jump=9")
	f.makeDefault()
	other := kerneltest.NewNetNS(t)
	other.SetSysctl(t, defaultKey, f.name)
	client, server := connect(t, f.ns, "")
	before := f.record()
	if status := f.status(); !status.Loaded[0].Outdated || len(status.Problems) != 1 {
		t.Errorf("before the upgrade: %+v", status)
	}

	outcome := f.load(today().code())
	if outcome.Action != Upgraded || len(outcome.Defaults) != 2 || outcome.OldUsers != 1 {
		t.Errorf("want two defaults moved and one socket left behind: %+v", outcome)
	}
	after := f.record()
	if after.Ops == before.Ops || !reflect.DeepEqual(after.Maps, before.Maps) || !after.Since.Equal(before.Since) {
		t.Errorf("want new code on the same maps: %v became %v", before.Maps, after.Maps)
	}
	if f.values()["max_jump"] != 9 || f.count(started) != 1 {
		t.Errorf("got %v and %d flows", f.values(), f.count(started))
	}
	connect(t, other, "")
	if entry := f.status().Loaded[0]; entry.Outdated || entry.Users != 3 || entry.OldUsers != 1 {
		t.Errorf("want two namespaces and one socket on the new code: %+v", entry)
	}

	kerneltest.HangUp(client, server)
	must.Await(t, "the old code is let go", func() bool {
		return f.load(today().code()).Action == Unchanged && len(f.record().OldOps) == 0
	})
}

func TestAnUpgradeMigratesMapsOfAnotherSize(t *testing.T) {
	f := newFixture(t)
	f.load(resized().code(), "max_jump=9")
	f.makeDefault()
	f.wantCounted(f.ns)
	accept := f.listen()

	f.load(today().code())
	f.wantCounted(f.ns)
	accept() // The listener hands on the old code, which counts in the old map.
	if f.count(started) != 3 || f.values()["max_jump"] != 9 || len(f.record().Retired) != 1 {
		t.Errorf("got %d flows, %v and %d retired tallies", f.count(started), f.values(), len(f.record().Retired))
	}
}

func TestAnUpgradeMigratesAnotherLayoutOfTheSameSizeByName(t *testing.T) {
	f := newFixture(t)
	f.load(shuffled().code(), "max_jump=9", "avoidance=reno", "since_removed=on")
	connect(t, f.ns, f.name)
	_, err := try(f, func(s *Session) (bool, error) { return s.Set(f.name, "max_jump=1") })
	wantError(t, err, "run 'ssctl upgrade")

	f.load(today().code())
	if want := []string{"avoidance=reno", "max_jump=9"}; !slices.Equal(f.status().Loaded[0].Changed, want) {
		t.Errorf("got %v, want %v", f.status().Loaded[0].Changed, want)
	}
	f.wantRemark("dropped since_removed=on")
	if f.count(shuffledSlot) != 1 || f.count(started) != 0 {
		t.Errorf("the count has changed its name: %d, %d", f.count(shuffledSlot), f.count(started))
	}
}

//vm:also
func TestWithLinksTheNameIsNeverMissingDuringAnUpgrade(t *testing.T) {
	f := newFixture(t)
	f.load(recompiled().code())
	missing := 0
	defer onEachStep(func() {
		if !must.Get(tcpcc.Exists(f.name)) {
			missing++
		}
	})()
	f.load(today().code())
	if want := map[bool]int{true: 0, false: 1}[probedOnce().Links]; missing != want {
		t.Errorf("the name was missing after %d steps, want %d", missing, want)
	}
}

func TestANewerLayoutIsRefusedWithAdviceAndLeftAlone(t *testing.T) {
	f := newFixture(t)
	f.load(today().code())
	rec := f.record()
	rec.Layout, rec.Version = store.LayoutVersion+1, "9.9"
	must.OK(t, f.store().Folder(f.name).Write(rec))

	_, openErr := f.Open(f.name)
	_, loadErr := try(f, func(s *Session) (Outcome, error) { return s.load(today().code(), Options{Name: f.name}) })
	_, upgradeErr := f.Upgrade(t.Context())
	_, unloadErr := f.Unload(t.Context())
	for _, err := range []error{openErr, loadErr, upgradeErr, unloadErr} {
		if wantError(t, err, `"9.9"`); !errors.Is(err, ErrNewerLayout) {
			t.Errorf("got %v", err)
		}
	}
	if len(f.status().Problems) != 1 || !must.Get(tcpcc.Exists(f.name)) {
		t.Errorf("got %+v", f.status())
	}
	do(f, func(s *Session) (Outcome, error) { return s.evict(f.name) })
	f.wantGone()
}

func TestAnUpgradeMovesOnlyUntouchedValuesToNewDefaults(t *testing.T) {
	old := recompiled()
	other := *old.Algorithm
	old.Algorithm, other.Parameters = &other, slices.Clone(other.Parameters)
	for i, p := range other.Parameters {
		if p.Key == "max_jump" || p.Key == "resume_beta" {
			other.Parameters[i].Default = 700
		}
	}
	f := newFixture(t)
	f.load(old.code(), "resume_beta=0.9")
	f.load(today().code())
	if got := f.status().Loaded[0].Changed; !slices.Equal(got, []string{"resume_beta=0.9"}) || strings.Contains(strings.Join(f.remarks, " "), "resume_beta") {
		t.Errorf("got %v and the remarks %q", got, f.remarks)
	}
	f.wantRemark("the default of max_jump is now unlimited; to keep what it was, run 'ssctl set " + f.name + " max_jump=700'")
}

func TestStateWithAnUnaccountedFieldIsRefusedAndStaysAsItIs(t *testing.T) {
	old := resized()
	old.slots[len(old.slots)-1] = "total.extra"
	f := newFixture(t)
	f.load(old.code())
	_, err := try(f, func(s *Session) (Outcome, error) { return s.upgrade(f.name) })
	if wantError(t, err, "no place for (counters.total.extra)"); f.record().Build != old.id {
		t.Errorf("the build is %s", f.record().Build)
	}

	was := code.Renamed[store.CountersMap]
	defer func() { code.Renamed[store.CountersMap] = was }()
	code.Renamed[store.CountersMap] = append(slices.Clip(was), layout.Change{Was: "total.extra", Loss: "the extras"})
	f.load(today().code())
	f.wantRemark("no longer keeps the extras")
}

func TestCountsFollowARenamedSlot(t *testing.T) {
	old := resized()
	old.slots[slices.Index(old.slots, started)] = "total.flows_begun"
	was := code.Renamed[store.CountersMap]
	defer func() { code.Renamed[store.CountersMap] = was }()
	code.Renamed[store.CountersMap] = append(slices.Clip(was), layout.Change{Was: "total.flows_begun", Now: started})
	f := newFixture(t)
	f.load(old.code())
	connect(t, f.ns, f.name)
	if f.load(today().code()); f.count(started) != 1 {
		t.Errorf("%d flows have started", f.count(started))
	}
}

func TestOnlyANewRevisionChangesAnArm(t *testing.T) {
	revised := recompiled()
	other := *revised.Algorithm
	revised.Algorithm, other.Revision = &other, other.Revision+1
	f := newFixture(t)
	f.load(recompiled().code())
	policy := f.name + "p"
	do(f, func(s *Session) (Outcome, error) {
		return s.LoadPolicy([]bpf.Rule{{Targets: []bpf.Target{{Name: f.name, Weight: 1}, {Name: "reno", Weight: 1}}}}, PolicyOptions{Name: policy})
	})
	first := must.Get(f.Policy(policy)).Rules[0].Arms[0]
	for _, next := range []build{today(), revised} {
		f.load(next.code())
		arm := must.Get(f.Policy(policy)).Rules[0].Arms[0]
		if pooled := arm.ID == first.ID && !arm.Changed; pooled != (next.Revision == first.Revision) || arm.Revision != next.Revision {
			t.Errorf("from revision %d to %d, the arm is %+v", first.Revision, next.Revision, arm)
		}
	}
}

func TestOldMapsGoWithTheLastSocketOfTheirCode(t *testing.T) {
	f := newFixture(t)
	f.load(shuffled().code())
	client, server := connect(t, f.ns, f.name)
	if f.load(today().code()); len(f.record().OldMaps) != 3 {
		t.Errorf("the old code has the maps %v", f.record().OldMaps)
	}
	kerneltest.HangUp(client, server)
	must.Await(t, "the old maps are let go", func() bool {
		f.load(today().code())
		return len(f.record().OldMaps) == 0
	})
}
