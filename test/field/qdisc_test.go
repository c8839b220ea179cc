//go:build vm

//vm:virtualtime

package field_test

import (
	"testing"

	"github.com/vishvananda/netlink"

	"ssctl/internal/testing/kerneltest"
	"ssctl/lab/emulator"
)

func root(device netlink.Link) netlink.QdiscAttrs {
	return netlink.QdiscAttrs{LinkIndex: device.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT}
}

func netem(ns *emulator.Namespace, device string, settings netlink.NetemQdiscAttrs) {
	onDevice(ns, device, func(device netlink.Link) error { return netlink.QdiscReplace(netlink.NewNetem(root(device), settings)) })
}

func fq(ns *emulator.Namespace, device string) {
	onDevice(ns, device, func(device netlink.Link) error { return netlink.QdiscReplace(netlink.NewFq(root(device))) })
}

func TestHyStartPPLeavesBeforeLossBehindFqAndNetem(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	try(t, func(a *attempt) {
		const bdp = 33
		s, w := a.subject("hystartpp").listening(), a.wire()
		fq(w.sender, "right")
		netem(w.router, "right", netlink.NetemQdiscAttrs{Rate64: 1_250_000, Limit: 1000})
		netem(w.router, "left", netlink.NetemQdiscAttrs{Latency: 40_000, Limit: 1000})
		f := w.dial(s)
		f.stream(leftSlowStart)
		f.wantExit("delay")
		a.want(f.report("exit").Cwnd >= bdp, "left at %d segments", f.report("exit").Cwnd)
		a.want(f.report("close").PacingRate > 0, "fq's pacing was switched off with ours")
	})
}

func TestADropInTheHostsOwnQueueIsLossAndNotECN(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	each(t, algorithms(), func(a *attempt, name string) {
		b := a.bed(name, emptyPath())
		b.sysctl("tcp_ecn", "1")
		f := b.dial()
		netem(b.Sender, emulator.Device, netlink.NetemQdiscAttrs{Latency: 20_000, Limit: 1})
		f.stream(leftSlowStart)
		f.wantExit("loss")
		a.want(f.report("exit").BytesRetransmitted == 0, "the exit came only with a retransmission")
	})
}
