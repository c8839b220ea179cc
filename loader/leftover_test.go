package loader

import (
	"net"
	"os"
	"slices"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// listen selects the congestion control on a listener. Each call of accept opens a connection to it,
// and returns what that runs.
func (f *fixture) listen() (accept func() string) {
	var listener net.Listener
	f.ns.Do(f, func() {
		listener = must.Get((&net.ListenConfig{Control: kerneltest.Choose(f.name)}).Listen(f.Context(), "tcp4", "127.0.0.1:0"))
	})
	f.Cleanup(func() { _ = listener.Close() })
	return func() (running string) {
		f.ns.Do(f, func() {
			dialer := net.Dialer{Control: kerneltest.Choose("reno")}
			client, server := must.Get(dialer.DialContext(f.Context(), "tcp4", listener.Addr().String())), must.Get(listener.Accept())
			running = kerneltest.Running(server.(*net.TCPConn))
			kerneltest.HangUp(client, server)
		})
		return running
	}
}

func (f *fixture) wantOldUsers(want int) {
	f.Helper()
	must.Await(f, "status shows the old users", func() bool { return f.status().Loaded[0].OldUsers == want })
}

//vm:also
func TestAListenerFromBeforeAnUnloadIsCountedAndShownAfterTheNextLoad(t *testing.T) {
	f := newFixture(t)
	f.load(resized().code(), "max_jump=9")
	accept := f.listen()
	for i, next := range []build{today(), today()} { // The first has other counters, the second the same.
		accept()
		f.listen()
		f.unload()
		f.wantGone()
		must.Await(t, "status shows the listeners", func() bool { return slices.Contains(f.status().Draining, Draining{f.name, i + 2}) })

		if outcome := f.load(next.code()); outcome.Action != Loaded || outcome.OldUsers != i+2 {
			t.Errorf("load %d: %+v", i, outcome)
		}
		if changed := f.status().Loaded[0].Changed; f.count(started) != 0 || len(changed) > 0 {
			t.Errorf("load %d begins with %d flows and %v", i, f.count(started), changed)
		}
		accept()
		connect(t, f.ns, "reno")
		if f.wantOldUsers(i + 2); f.count(started) != 1 {
			t.Errorf("after load %d the first listener's flow was counted %d times", i, f.count(started))
		}
	}
	f.load(recompiled().code())
	if f.count(started) != 1 {
		t.Errorf("an upgrade has made it %d flows", f.count(started))
	}
}

func TestFlowsThatOutliveAnUnloadCountAsStartedAfterTheNextLoad(t *testing.T) {
	f := newFixture(t)
	f.load(today().code())
	kerneltest.HangUp(connect(t, f.ns, f.name))
	client, server := connect(t, f.ns, f.name)
	connect(t, f.ns, f.name)
	f.unload()
	f.load(today().code())
	kerneltest.HangUp(client, server)
	if began, closed, live := f.count(started), f.count("total.flows_closed"), f.count("live.waiting"); began != 2 || closed != 1 || live != 1 {
		t.Errorf("%d started, %d closed and %d are open", began, closed, live)
	}
}

func TestAListenerFromBeforeAnUnloadFollowsTheNextPolicy(t *testing.T) {
	f := newFixture(t)
	f.loadPolicy(use("reno"))
	accept := f.listen()
	accept()
	f.unload()
	f.loadPolicy(use("cubic"))
	accept()
	if got := must.Get(f.Policy(f.name)); got.Rules[0].Arms[0].Name != "cubic" || got.Rules[0].Arms[0].Handed != 1 || got.Outcomes["handed"] != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestOldUsersShowEvenIfNoRecordWasLeft(t *testing.T) {
	f := newFixture(t)
	f.load(today().code())
	f.listen()
	must.OK(t, os.RemoveAll(f.store().Root()))
	must.Await(t, "the name is free", func() bool {
		_, err := try(f, func(s *Session) (Outcome, error) { return s.load(today().code(), Options{Name: f.name}) })
		return err == nil
	})
	f.wantOldUsers(1)
}
