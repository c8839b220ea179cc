//go:build vm

//vm:virtualtime
//vm:once

package emulator

import (
	"errors"
	"math"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func TestATransferTakesAsLongAsThroughNetem(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	for name, c := range map[string]struct {
		path Path
		cc   string
		size int64
	}{
		"bound by round trips": {Path{Rate: 100e6, RTT: 50 * ms, Buffer: 625e3}, "cubic", 300e3},
		"bound by the rate":    {Path{Rate: 10e6, RTT: 20 * ms, Buffer: 1500e3}, "reno", 400e3},
		"bound by the buffer":  {Path{Rate: 10e6, RTT: 60 * ms, Buffer: 45e3}, "reno", 600e3},
	} {
		timeOver := func(link *Link) (seconds float64, resent uint32) {
			must.OK(t, link.EnlargeBuffers())
			conn, err := link.Dial(t.Context(), Flow{CC: c.cc})
			must.OK(t, err)
			began := time.Now()
			must.OK(t, conn.Send(t.Context(), c.size))
			seconds = time.Since(began).Seconds()
			info, err := conn.Info()
			must.OK(t, errors.Join(err, link.Close()))
			return seconds, info.Total_retrans
		}
		link, err := New(c.path)
		must.OK(t, err)
		ours, oursResent := timeOver(link)
		theirs, theirsResent := timeOver(netemLink(t, c.path))
		t.Logf("%s: %.4f s and %d resent; netem %.4f s and %d", name, ours, oursResent, theirs, theirsResent)
		if math.Abs(ours/theirs-1) > 0.05 {
			t.Errorf("%s: more than 5 %% apart", name)
		}
	}
}

// netemLink has a router between its ends, since netem's limit would count the packets that it only delays.
func netemLink(t *testing.T, path Path) *Link {
	t.Helper()
	l := &Link{acceptors: map[netip.AddrPort]*acceptor{}}
	l.path.Store(&path)
	var router *Namespace
	for _, ns := range []**Namespace{&l.Sender, &router, &l.Receiver} {
		made, err := NewNamespace()
		must.OK(t, err)
		l.onClose(made.Close)
		*ns = made
	}
	must.OK(t, router.Sysctl("net.ipv4.ip_forward", "1"))
	delay := netlink.NetemQdiscAttrs{Latency: uint32(path.RTT.Microseconds() / 2), Limit: 100_000}
	// netem counts the Ethernet header too, and the packet that it is sending.
	bottleneck := netlink.NetemQdiscAttrs{Rate64: uint64(path.Rate) / 8 * 1514 / 1500, Limit: uint32(path.Buffer/1500) + 1}

	for _, side := range []struct {
		ns          *Namespace
		peer        string
		own, remote netip.Prefix
		queue       *netlink.NetemQdiscAttrs
	}{
		{l.Sender, "near", netip.MustParsePrefix("198.51.100.1/24"), netip.MustParsePrefix("198.51.100.9/24"), nil},
		{l.Receiver, "far", receiverV4, netip.MustParsePrefix("192.0.2.9/24"), &bottleneck},
	} {
		must.OK(t, side.ns.Do(func() error {
			return netlink.LinkAdd(&netlink.Veth{
				LinkAttrs: netlink.LinkAttrs{Name: Device, GSOMaxSegs: 1}, PeerName: side.peer, PeerNamespace: netlink.NsFd(router.FD()),
			})
		}))
		must.OK(t, router.Do(func() error { return raiseVeth(side.peer, side.remote, side.queue) }))
		must.OK(t, side.ns.Do(func() error {
			return errors.Join(raiseVeth(Device, side.own, &delay), netlink.RouteAdd(&netlink.Route{Gw: net.IP(side.remote.Addr().AsSlice())}))
		}))
	}
	// A first connection waits for ARP, and would take that for its RTT.
	conn, err := l.Dial(t.Context(), Flow{CC: "reno"})
	must.OK(t, err)
	must.OK(t, errors.Join(l.Sender.Sysctl("net.ipv4.tcp_no_metrics_save", "1"), conn.Close()))
	return l
}

func raiseVeth(name string, address netip.Prefix, queue *netlink.NetemQdiscAttrs) error {
	device, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	if queue != nil {
		err = netlink.QdiscAdd(netlink.NewNetem(netlink.QdiscAttrs{LinkIndex: device.Attrs().Index, Parent: netlink.HANDLE_ROOT}, *queue))
	}
	return errors.Join(err, addAddress(device, address), netlink.LinkSetUp(device))
}
