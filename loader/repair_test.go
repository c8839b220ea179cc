package loader

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/linux/structops"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/store"
)

func (f *fixture) wantProblem(what, repair string) {
	f.Helper()
	problems := f.status().Problems
	if !slices.ContainsFunc(problems, func(p Problem) bool { return strings.Contains(p.What, what) && p.Repair == "ssctl "+repair+" "+f.name }) {
		f.Errorf("want %q, repaired by %s; got %+v", what, repair, problems)
	}
}

func (f *fixture) wantHealthy() {
	f.Helper()
	if status := f.status(); len(status.Problems) > 0 || len(status.Loaded) != 1 || !status.Loaded[0].Registered {
		f.Errorf("got %+v and %+v", status.Loaded, status.Problems)
	}
	f.wantCounted(f.ns)
}

func (f *fixture) removePin(kind string) {
	f.Helper()
	must.OK(f, os.Remove(must.Get(filepath.Glob(filepath.Join(f.store().Folder(f.name).Dir, kind+"*")))[0]))
}

//vm:also
func TestADeletedPinIsReportedAndRepairedWithoutLoss(t *testing.T) {
	f := newFixture(t)
	f.load(today().code(), "max_jump=9")
	f.makeDefault()
	f.wantCounted(f.ns)
	holder := map[bool]string{true: "link", false: "anchor"}[probedOnce().Links]
	for i, kind := range [][]string{{store.CountersMap, store.ParamsMap, "inner"}, {"ops", holder}} {
		for _, one := range kind {
			f.removePin(one)
		}
		f.wantProblem("lost its pin "+kind[0], "upgrade")
		if got := f.load(today().code()).Action; got != Repaired {
			t.Errorf("without %s: %s", kind, got)
		}
		f.wantHealthy()
		if f.count(started) != uint64(i+2) || f.values()["max_jump"] != 9 {
			t.Errorf("without %s: %d flows and %v", kind, f.count(started), f.values())
		}
	}
}

//vm:also
func TestARegistrationRemovedByAnotherToolIsReportedAndRepaired(t *testing.T) {
	f := newFixture(t)
	f.load(today().code())
	f.makeDefault()
	// These are the calls of "bpftool link detach" and "bpftool struct_ops unregister".
	if probedOnce().Links {
		must.Get(must.Get(structops.OpenLink(filepath.Join(f.store().Folder(f.name).Dir, "link"))).End())
	} else {
		must.OK(t, f.store().Folder(f.name).Unregister(t.Context()))
	}
	f.wantProblem("no longer registered", "upgrade")
	f.load(today().code())
	f.wantHealthy()
}

func TestACongestionControlWithoutItsRecordStaysUntilItIsLoadedAgain(t *testing.T) {
	f := newFixture(t)
	f.load(today().code())
	f.makeDefault()
	f.removePin("record")
	do(f, (*Session).Names)
	if !must.Get(tcpcc.Exists(f.name)) {
		t.Error("an unrelated session has unregistered the name")
	}
	f.wantProblem("no record", "unload")
	f.load(today().code())
	f.wantHealthy()
}

//vm:also
func TestADefaultThatOutlivedAllPinsIsReportedAndRepaired(t *testing.T) {
	f := newFixture(t)
	loseAll := func() {
		f.load(today().code())
		f.makeDefault()
		f.wantHealthy()
		must.OK(t, os.RemoveAll(f.store().Root()))
		must.Await(t, "status notices", func() bool { return len(f.status().Problems) > 0 })
		f.wantProblem(f.name, "unload")
	}
	loseAll()
	loseAll()
	if got := f.unload(); got.Action != Unloaded || f.ns.Sysctl(t, defaultKey) == f.name {
		t.Errorf("got %+v", got)
	}
	f.wantGone()
}

//vm:also
func TestACongestionControlUnderALaterMountIsReportedAndCanBeEvicted(t *testing.T) {
	f := newFixture(t)
	f.load(today().code())
	f.makeDefault()
	must.OK(t, unix.Mount("bpf", f.BPFFS, "bpf", 0, "mode=0700"))
	defer func() { must.OK(t, unix.Unmount(f.BPFFS, unix.MNT_DETACH)) }()
	if status := f.status(); len(status.Loaded) > 0 || !slices.Contains(status.Elsewhere, f.name) {
		t.Errorf("got %+v", status)
	}
	_, err := try(f, func(s *Session) (Outcome, error) { return s.Unload(f.name) })
	wantError(t, err, "another --bpffs")
	do(f, func(s *Session) (Outcome, error) { return s.evict(f.name) })
	if f.wantGone(); f.ns.Sysctl(t, defaultKey) == f.name {
		t.Error("it is still the default")
	}
}
