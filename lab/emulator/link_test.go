//vm:also

package emulator

import (
	"context"
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func quickPath() Path { return Path{Rate: 50e6, RTT: 4 * time.Millisecond, Buffer: 1 << 20} }

func connect(tb testing.TB, path Path, flow Flow) (*Link, *Conn) {
	tb.Helper()
	kerneltest.Require(tb)
	link := must.Get(New(path))
	tb.Cleanup(func() { must.OK(tb, link.Close()) })
	conn := must.Get(link.Dial(tb.Context(), flow))
	return link, conn
}

func TestScriptedLossAndMarksReachRealTCP(t *testing.T) {
	for _, ipv6 := range []bool{false, true} {
		path := quickPath()
		path.Drop, path.Mark = []int{40}, []int{5}
		link, conn := connect(t, path, Flow{CC: "cubic", IPv6: ipv6})
		must.OK(t, conn.Send(t.Context(), 200e3))
		stats := must.Get(link.Stats())
		info := must.Get(conn.Info())
		if stats.Dropped != 1 || stats.Marked != 1 || stats.Spilled != 0 || info.Total_retrans == 0 || info.Delivered_ce == 0 {
			t.Errorf("IPv6 %t: %+v, with %d retransmitted and %d seen marked", ipv6, stats, info.Total_retrans, info.Delivered_ce)
		}
	}
}

func TestTheMTUDecidesTheSegmentSize(t *testing.T) {
	path := quickPath()
	path.MTU = 576
	_, conn := connect(t, path, Flow{})
	info := must.Get(conn.Info())
	if want := uint32(576 - 52); info.Snd_mss != want {
		t.Errorf("segments of %d bytes; want %d", info.Snd_mss, want)
	}
}

func TestATransferResumesOnceACKsFlowAgain(t *testing.T) {
	link, conn := connect(t, quickPath(), Flow{})
	must.OK(t, link.Change(func(p *Path) { p.StallACKs = true }))
	done := make(chan error, 1)
	go func() { done <- conn.Send(t.Context(), 100e3) }()
	select {
	case err := <-done:
		t.Fatalf("the transfer ended without ACKs: %v", err)
	case <-time.After(100 * time.Millisecond):
	}
	must.OK(t, link.Change(func(p *Path) { p.StallACKs = false }))
	must.OK(t, <-done)
}

func TestATransferIntoABlackHoleEndsWithItsContext(t *testing.T) {
	link, conn := connect(t, quickPath(), Flow{})
	must.OK(t, link.Change(func(p *Path) { p.BlackHole = true }))
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := conn.Send(ctx, 10e6); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestFlowsDialledTogetherGetTheirOwnPeers(t *testing.T) {
	link, _ := connect(t, quickPath(), Flow{})
	var group sync.WaitGroup
	for range 20 {
		group.Go(func() {
			conn, err := link.Dial(t.Context(), Flow{})
			if err != nil || conn.Sender.LocalAddr().String() != conn.Receiver.RemoteAddr().String() {
				t.Errorf("got %v, %v", conn, err)
			}
		})
	}
	group.Wait()
}

func TestALinkLeavesNoDescriptorBehindEvenAfterAFailedDial(t *testing.T) {
	descriptors := func() int {
		entries := must.Get(os.ReadDir("/proc/self/fd"))
		return len(entries)
	}
	before := descriptors()
	link, _ := connect(t, quickPath(), Flow{})
	if _, err := link.Dial(t.Context(), Flow{CC: "no_such_thing"}); !errors.Is(err, unix.ENOENT) {
		t.Errorf("an unknown algorithm gave %v", err)
	}
	must.OK(t, link.Close())
	if after := descriptors(); after != before {
		t.Errorf("%d descriptors before, %d after", before, after)
	}
}
