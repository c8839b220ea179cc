//go:build vm

//vm:virtualtime
//vm:once

package emulator

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os/exec"
	"testing"
	"time"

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
		"behind a shaper":      {Path{Rate: 5e6, RTT: 30 * ms, Buffer: 45e3, Shaper: 100e3}, "reno", 500e3},
		"under CoDel":          {Path{Rate: 5e6, RTT: 30 * ms, Buffer: 1500e3, CoDel: CoDel{Target: 5 * ms}}, "reno", 500e3},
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
	must.OK(t, kerneltest.Veth(
		kerneltest.End{Namespace: l.Sender.FD(), Device: Device, Address: "198.51.100.1/24", Gateway: "198.51.100.9"},
		kerneltest.End{Namespace: router.FD(), Device: "near", Address: "198.51.100.9/24"}))
	must.OK(t, kerneltest.Veth(
		kerneltest.End{Namespace: router.FD(), Device: "far", Address: "192.0.2.9/24"},
		kerneltest.End{Namespace: l.Receiver.FD(), Device: Device, Address: receiverV4.String(), Gateway: "192.0.2.9"}))
	for _, qdisc := range kernelBottleneck(path) {
		runIn(t, router, "tc qdisc add dev far "+qdisc)
	}
	for _, ns := range []*Namespace{l.Sender, l.Receiver} {
		runIn(t, ns, "ip link set "+Device+" gso_max_segs 1")
		runIn(t, ns, fmt.Sprintf("tc qdisc add dev %s root netem delay %dus limit 100000", Device, path.RTT.Microseconds()/2))
	}
	// A first connection waits for ARP, and would take that for its RTT.
	conn, err := l.Dial(t.Context(), Flow{CC: "reno"})
	must.OK(t, err)
	must.OK(t, errors.Join(l.Sender.Sysctl("net.ipv4.tcp_no_metrics_save", "1"), conn.Close()))
	return l
}

// kernelBottleneck returns tc's words for the path's queue. The kernel counts the Ethernet header too.
func kernelBottleneck(path Path) []string {
	framed := func(amount int64) int64 { return amount * 1514 / 1500 }
	rate := framed(path.Rate)
	switch {
	case path.CoDel.Target > 0:
		// netem would hold the waiting packets itself, so a bucket of one packet sets the rate.
		return []string{
			fmt.Sprintf("root handle 1: tbf rate %d burst 1520 limit 1514", rate),
			fmt.Sprintf("parent 1:1 codel target %dus limit %d", path.CoDel.Target.Microseconds(), path.Buffer/1500),
		}
	case path.Shaper > 0:
		// These limits include the packet that is being sent.
		return []string{fmt.Sprintf("root tbf rate %d burst %d limit %d", rate, framed(path.Shaper), framed(path.Buffer+1500))}
	}
	return []string{fmt.Sprintf("root netem rate %d limit %d", rate, path.Buffer/1500+1)}
}

func runIn(t *testing.T, ns *Namespace, command string) {
	t.Helper()
	must.OK(t, ns.Do(func() error {
		if output, err := exec.Command("sh", "-c", command).CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w: %s", command, err, output)
		}
		return nil
	}))
}
