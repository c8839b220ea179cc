package loader

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"

	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/store"
)

func onEachStep(hook func()) (restore func()) {
	usual := store.Step
	store.Step = hook
	return func() { store.Step = usual }
}

// changes are what a command can be killed in. Each starts from recompiled with max_jump=1 as the
// default, but for load, and goes to a state that [fixture.state] can tell from that.
var changes = map[string]func(s *Session, name string){
	"load": func(s *Session, name string) {
		must.Get(s.load(today().code(), Options{Name: name, Set: []string{"max_jump=2"}}))
	},
	"upgrade": func(s *Session, name string) { must.Get(s.load(resized().code(), Options{Name: name})) },
	"set":     func(s *Session, name string) { must.Get(s.Set(name, "max_jump=2", "pacing=on")) },
	"unload":  func(s *Session, name string) { must.Get(s.Unload(name)) },
}

var allChanges = slices.Sorted(maps.Keys(changes))

// state describes all that an operator can see.
func (f *fixture) state() string {
	var status Status
	for _, name := range must.Get(f.store().FolderNames()) {
		must.OK(f, status.add(f.store().Folder(name)))
	}
	state := fmt.Sprintf("default %t, registered %t", f.ns.Sysctl(f, defaultKey) == f.name, must.Get(tcpcc.Exists(f.name)))
	for _, entry := range status.Loaded {
		state += fmt.Sprintf(", build %s with %v, %d flows, %d pins", entry.Build, entry.Changed, f.count(started),
			len(must.Get(os.ReadDir(f.store().Folder(f.name).Dir))))
		if entry.OldUsers > 0 {
			state += ", old code in use"
		}
	}
	return fmt.Sprint(state, status.Problems)
}

func (f *fixture) prepareFor(change string) {
	f.unload()
	f.wantGone()
	if change != "load" {
		f.load(recompiled().code(), "max_jump=1")
		f.makeDefault()
		f.wantCounted(f.ns)
	}
}

// crashAtEveryStep calls run for each step, which reports whether the change died there.
func crashAtEveryStep(t *testing.T, which []string, run func(f *fixture, change string, step int) (died bool)) {
	for _, change := range which {
		t.Run(change, func(t *testing.T) {
			f := newFixture(t)
			f.prepareFor(change)
			before := f.state()
			var seen []string
			for died := true; died; {
				died = run(f, change, len(seen)+1)
				do(f, (*Session).Names) // Any session recovers.
				if seen = append(seen, f.state()); died && seen[len(seen)-1] != before {
					f.prepareFor(change)
				}
			}
			t.Logf("%d steps", len(seen)-1)
			after := seen[len(seen)-1]
			if states := slices.Compact(slices.Insert(seen, 0, before)); len(seen) < 3 || !slices.Equal(states, []string{before, after}) {
				t.Errorf("want the old state, and from some step on the new one; got\n%q", states)
			}
		})
	}
}

// crashAt panics after so many of the steps that count. That closes the descriptors and undoes
// nothing else, which is all that a kill does. The soak tests use the signal itself.
func (f *fixture) crashAt(last int, change string, counts func() bool) (died bool) {
	type crash struct{}
	return do(f, func(s *Session) (died bool, _ error) {
		defer onEachStep(func() {
			if !counts() {
				return
			}
			if last--; last == 0 {
				panic(crash{})
			}
		})()
		defer func() {
			cause := recover()
			if _, died = cause.(crash); cause != nil && !died {
				panic(cause)
			}
		}()
		changes[change](s, f.name)
		return false, nil
	})
}

func TestACrashAtAnyStepLeavesTheOldStateOrTheNew(t *testing.T) {
	crashAtEveryStep(t, allChanges, func(f *fixture, change string, step int) bool {
		return f.crashAt(step, change, func() bool { return true })
	})
}

// These are the steps that differ between kernels.
//
//vm:also
func TestACrashWhileTheNameChangesHandsIsCompleted(t *testing.T) {
	crashAtEveryStep(t, []string{"upgrade", "unload"}, func(f *fixture, change string, step int) bool {
		return f.crashAt(step, change, func() bool {
			rec, err := f.store().Folder(f.name).Read()
			return err == nil && (rec.Pending != nil || rec.Unloading)
		})
	})
}
