package field_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"ssctl/internal/testing/kerneltest"
	"ssctl/lab/emulator"
)

// wire is three namespaces in a row, joined by veth pairs. In each, "left" and "right" lead to the neighbours.
type wire struct {
	*attempt
	sender, router, receiver *emulator.Namespace
}

func (a *attempt) namespace() *emulator.Namespace {
	ns := get(emulator.NewNamespace())
	a.cleanup(func() { check(ns.Close()) })
	check(ns.Sysctl("net.ipv4.tcp_congestion_control", "reno"))
	return ns
}

func (a *attempt) wire() *wire {
	w := &wire{a, a.namespace(), a.namespace(), a.namespace()}
	check(kerneltest.Veth(
		kerneltest.End{Namespace: w.sender.FD(), Device: "right", Address: "192.0.2.1/24", Gateway: "192.0.2.2"},
		kerneltest.End{Namespace: w.router.FD(), Device: "left", Address: "192.0.2.2/24"}))
	check(kerneltest.Veth(
		kerneltest.End{Namespace: w.router.FD(), Device: "right", Address: "198.51.100.2/24"},
		kerneltest.End{Namespace: w.receiver.FD(), Device: "left", Address: "198.51.100.1/24", Gateway: "198.51.100.2"}))
	check(w.router.Sysctl("net.ipv4.ip_forward", "1"))
	return w
}

func onDevice(ns *emulator.Namespace, name string, change func(netlink.Link) error) {
	check(ns.Do(func() error {
		device, err := netlink.LinkByName(name)
		if err != nil {
			return fmt.Errorf("device %s: %w", name, err)
		}
		return change(device)
	}))
}

func (w *wire) dial(s *subject) *flow {
	check(w.sender.Sysctl("net.ipv4.tcp_congestion_control", s.name))
	return &flow{s, connect(w.attempt, w.sender, w.receiver, netip.MustParseAddr("192.0.2.1"), handshake{})}
}

// timed returns how long a new connection takes to deliver.
func (w *wire) timed(s *subject, bytes int64) time.Duration {
	f := w.dial(s)
	defer f.Close()
	return f.send(bytes)
}

//vm:virtualtime
func TestAPathOfMicrosecondsBringsNoEarlyExitAndNoLossOfSpeed(t *testing.T) {
	each(t, pairs("offloads", "no offloads"), func(a *attempt, pair string) {
		name, offloads := split(pair)
		ours, w, bytes := a.subject(name), a.wire(), int64(2_000_000)
		if offloads == "no offloads" {
			bytes /= 5
			onDevice(w.sender, "right", func(device netlink.Link) error { return netlink.LinkSetGSOMaxSegs(device, 1) })
		}
		w.timed(a.subject("reno"), 1) // so that the neighbours know each other
		w.timed(ours, bytes)
		if !virtualTime() { // where the scheduler is part of the path
			return
		}
		// The receiver's window sometimes opens a round sooner, under any congestion control.
		median := func(s *subject) time.Duration {
			times := make([]time.Duration, 5)
			for i := range times {
				times[i] = w.timed(s, bytes)
			}
			slices.Sort(times)
			return times[len(times)/2]
		}
		took, kernels := median(ours), median(a.subject("cubic"))
		a.Logf("%v, against %v", took, kernels)
		a.want(took < kernels*4/3, "the transfer took %v, and %v with the kernel's CUBIC", took, kernels)
		if name != "hystart" {
			ours.wantCount("exit.", 0)
		}
	})
}
