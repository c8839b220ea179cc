package loader

import (
	"context"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
	"ssctl/loader/internal/store"
)

const handingFlows = 3

// handOverAfter makes a change while flows send small responses, and then has loss end their start-up.
func (f *fixture) handOverAfter(change func()) {
	link := must.Get(emulator.New(emulator.Path{Rate: 20e6, RTT: 20 * time.Millisecond, Buffer: 1e6}))
	f.Cleanup(func() { _ = link.Close() })
	ctx, cancel := context.WithTimeout(f.Context(), must.Patience)
	defer cancel()
	var senders errgroup.Group
	for range handingFlows {
		conn := must.Get(link.Dial(ctx, emulator.Flow{CC: f.name}))
		senders.Go(func() error {
			for kerneltest.Running(conn.Sender) != "bbr" {
				if err := conn.Send(ctx, 12_000); err != nil {
					return err
				}
			}
			return conn.Send(ctx, 30_000)
		})
	}
	change()
	must.OK(f, link.Change(func(p *emulator.Path) { p.Loss = 0.03 }))
	must.OK(f, senders.Wait())
}

func whole(b build) build {
	b.whole = true
	return b
}

//vm:virtualtime
func TestFlowsOnOldCodeReachBBRAfterAnUpgradeAndAfterAnUnload(t *testing.T) {
	f := newFixture(t)
	f.load(whole(recompiled()).code(), "avoidance=bbr")
	f.handOverAfter(func() {
		if outcome := f.load(whole(today()).code()); outcome.Action != Upgraded {
			t.Errorf("got %+v", outcome)
		}
	})
	entry := f.status().Loaded[0]
	if got := f.count("total.handed_over"); got != handingFlows || f.count("total.flows_closed") != got || entry.BBR != BBRSeeded || entry.OldUsers != 0 {
		t.Errorf("%d flows were handed over, and the status is %+v", got, entry)
	}

	// The last hand-over drops the last reference to the code that is making it.
	f.handOverAfter(func() { f.unload() })
	f.wantGone()
	must.Await(t, "the code is freed", func() bool { return len(must.Get(store.InKernel())[f.name]) == 0 })
}
