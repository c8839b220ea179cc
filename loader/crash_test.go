package loader

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/store"
)

func onEachStep(hook func()) (restore func()) {
	usual := store.Step
	store.Step = hook
	return func() { store.Step = usual }
}

// change is something that a command can be killed in.
type change struct {
	make func(s *Session, name string)
	// from and to are the only states that may be seen, as [crashSite.look] describes them.
	from, to string
}

const (
	notLoaded = "default reno"
	idle      = "default reno; recompiled [max_jump=1], counts kept"
	serving   = "default NAME; recompiled [max_jump=1], counts kept"
)

var changes = map[string]change{
	"load": {func(s *Session, name string) {
		must.Get(s.load(recompiled().code(), Options{Name: name, Set: []string{"max_jump=1"}}))
	}, notLoaded, idle},
	"default": {func(s *Session, name string) { must.Get(s.SetDefault(name)) }, idle, serving},
	"upgrade": {
		func(s *Session, name string) { must.Get(s.load(resized().code(), Options{Name: name})) },
		serving, "default NAME; resized [max_jump=1], counts kept",
	},
	"set": {
		func(s *Session, name string) { must.Get(s.Set(name, "max_jump=2", "resume=on")) },
		serving, "default NAME; recompiled [resume=on max_jump=2], counts kept",
	},
	"unload": {func(s *Session, name string) { must.Get(s.Unload(name)) }, serving, notLoaded},
}

var allChanges = slices.Sorted(maps.Keys(changes))

// crashSite knows how many flows the congestion control must have counted.
type crashSite struct {
	*fixture
	flows uint64
	// usual is the default that the namespace began with.
	usual string
}

// reach starts afresh. The default is another at the load than just before the switch, so that
// only a remembered switch leads back to reno.
func (c *crashSite) reach(state string) {
	if c.flows = 0; state != notLoaded {
		c.ns.SetSysctl(c, defaultKey, c.usual)
		c.load(recompiled().code(), "max_jump=1")
	}
	if c.ns.SetSysctl(c, defaultKey, "reno"); state == serving {
		c.makeDefault()
	}
	c.wantServed("at the start", true)
}

// look describes what a reader sees, who neither waits for the lock nor completes a change.
func (c *crashSite) look() (theDefault, loaded string) {
	theDefault = "default " + strings.ReplaceAll(c.ns.Sysctl(c, defaultKey), c.name, "NAME")
	r, err := c.Open(c.name)
	if errors.Is(err, ErrNotLoaded) {
		return theDefault, ""
	}
	must.OK(c, err)
	defer r.Close()
	values, valuesErr := r.Values()
	counts, countsErr := r.Counts()
	must.OK(c, errors.Join(valuesErr, countsErr))
	return theDefault, fmt.Sprintf("; %s %v, counts %s", r.Build, r.handle.Record.Changed(values), map[bool]string{true: "kept", false: "changed"}[counts[started] == c.flows])
}

// wantServed opens a connection with the default. If that is ours, the flow must be counted.
func (c *crashSite) wantServed(when string, selectable bool) {
	c.Helper()
	kerneltest.HangUp(connect(c, c.ns, ""))
	theDefault, loaded := c.look()
	if theDefault != "default NAME" {
		return
	}
	if selectable && !must.Get(tcpcc.Exists(c.name)) {
		c.Fatalf("%s the default cannot be selected", when)
	}
	if c.flows++; loaded != "" && c.count(started) != c.flows {
		c.Fatalf("%s %d of %d flows are counted", when, c.count(started), c.flows)
	}
}

// wantWhole expects neither a fault nor a pin too many, once a session has recovered.
func (c *crashSite) wantWhole(when string, isLoaded bool) {
	c.Helper()
	if !isLoaded {
		c.wantGone()
		return
	}
	f, rec := c.store().Folder(c.name), c.record()
	if faults := f.Faults(rec); len(faults) > 0 {
		c.Fatalf("%s: %q", when, faults)
	}
	// Beside the maps: the record, the link or anchor, the ops, and the parameters' inner map.
	if pins, want := must.Get(os.ReadDir(f.Dir)), 4+len(rec.Maps)+2*len(rec.Retired)+len(rec.OldOps)+len(rec.OldMaps); len(pins) != want {
		c.Fatalf("%s there are the pins %v, want %d", when, pins, want)
	}
}

// crashAtEveryStep calls run for each step, which reports whether the change died there. Right after
// that, traffic must be served and a reader must see the old code and values or the new. After the
// next session all must be old or new, never old again, and an unload must lead back to the start.
func crashAtEveryStep(t *testing.T, which []string, run func(f *fixture, change string, step int) (died bool)) {
	for _, name := range which {
		t.Run(name, func(t *testing.T) {
			c, change := &crashSite{fixture: newFixture(t)}, changes[name]
			c.usual = c.ns.Sysctl(t, defaultKey)
			var seen []string
			for died := true; died; {
				when := fmt.Sprintf("after step %d", len(seen)+1)
				c.reach(change.from)
				died = run(c.fixture, name, len(seen)+1)
				theDefault, loaded := c.look()
				if !slices.ContainsFunc([]string{change.from, change.to}, func(state string) bool { return state[strings.Index(state+";", ";"):] == loaded }) {
					t.Fatalf("%s a reader sees %s%s", when, theDefault, loaded)
				}
				c.wantServed(when, probedOnce().Links || name != "upgrade")

				do(c.fixture, (*Session).Names) // Any session recovers.
				when += " and a recovery"
				theDefault, loaded = c.look()
				seen = append(seen, theDefault+loaded)
				must.Await(t, "neither the default nor a socket runs old code", func() bool { return loaded == "" || c.store().Folder(c.name).Users(c.record().OldOps...) == 0 })
				c.wantWhole(when, loaded != "")
				c.wantServed(when, true)
				if c.unload(); c.ns.Sysctl(t, defaultKey) != "reno" {
					t.Fatalf("%s, an unload makes %s the default", when, c.ns.Sysctl(t, defaultKey))
				}
				c.wantGone()
			}
			t.Logf("%d steps", len(seen)-1)
			if states := slices.Compact(slices.Insert(seen, 0, change.from)); len(seen) < 3 || !slices.Equal(states, []string{change.from, change.to}) {
				t.Errorf("want %q, and from some step on %q; got\n%q", change.from, change.to, states)
			}
		})
	}
}

// crashAt panics after so many of the steps that count. That closes the descriptors and undoes
// nothing else, which is all that a kill does. The soak tests use the signal itself.
func (f *fixture) crashAt(last int, counts func() bool, change func(s *Session, name string)) (died bool) {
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
		change(s, f.name)
		return false, nil
	})
}

func TestACrashAtAnyStepLeavesTheOldStateOrTheNew(t *testing.T) {
	crashAtEveryStep(t, allChanges, func(f *fixture, change string, step int) bool {
		return f.crashAt(step, func() bool { return true }, changes[change].make)
	})
}

// These are the steps that differ between kernels.
//
//vm:also
func TestACrashWhileTheNameChangesHandsIsCompleted(t *testing.T) {
	crashAtEveryStep(t, []string{"upgrade", "unload"}, func(f *fixture, change string, step int) bool {
		return f.crashAt(step, func() bool {
			rec, err := f.store().Folder(f.name).Read()
			return err == nil && (rec.Pending != nil || rec.Unloading)
		}, changes[change].make)
	})
}
