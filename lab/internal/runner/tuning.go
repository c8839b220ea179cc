package runner

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"

	"ssctl/internal/text/invalid"
	"ssctl/lab/emulator"
)

// tuning is what operators set on a server, whatever its congestion control.
type tuning struct {
	initCwnd           int    // the route's; the kernel's own if zero
	slowStartAfterIdle string // the sysctl's value; the kernel's own if empty
}

const mostInitCwnd = 1000

// cutTuning takes the server's settings out of a congestion control's parameters.
func cutTuning(assignments []string) (t tuning, rest []string, err error) {
	seen := map[string]bool{}
	for _, assignment := range assignments {
		key, text, _ := strings.Cut(assignment, "=")
		if seen[key] {
			return t, nil, invalid.Errorf("%s is given twice; to try several values, write them like %[1]s=A/B", key)
		}
		seen[key] = true
		switch key {
		case "initcwnd":
			if t.initCwnd, err = strconv.Atoi(text); err != nil || t.initCwnd < 1 || t.initCwnd > mostInitCwnd {
				return t, nil, invalid.Errorf("initcwnd: %q is not a number of segments from 1 to %d", text, mostInitCwnd)
			}
		case "slow_start_after_idle":
			t.slowStartAfterIdle = map[string]string{"on": "1", "true": "1", "1": "1", "off": "0", "false": "0", "0": "0"}[strings.ToLower(text)]
			if t.slowStartAfterIdle == "" {
				return t, nil, invalid.Errorf("slow_start_after_idle: %q is neither on nor off", text)
			}
		default:
			rest = append(rest, assignment)
		}
	}
	return t, rest, nil
}

// apply tunes a link's sender, which lasts for one run.
func (t tuning) apply(link *emulator.Link, ipv6 bool) error {
	if t.slowStartAfterIdle != "" {
		if err := link.Sender.Sysctl("net.ipv4.tcp_slow_start_after_idle", t.slowStartAfterIdle); err != nil {
			return err
		}
	}
	if t.initCwnd == 0 {
		return nil
	}
	return t.route(link, emulator.ReceiverAddr(ipv6))
}

// route lets the sender reach one address over the link.
func (t tuning) route(link *emulator.Link, to netip.Addr) error {
	return onDevice(link.Sender, func(device netlink.Link) error {
		return netlink.RouteReplace(&netlink.Route{LinkIndex: device.Attrs().Index, Dst: netlink.NewIPNet(to.AsSlice()), InitCwnd: t.initCwnd})
	})
}

func onDevice(ns *emulator.Namespace, change func(netlink.Link) error) error {
	return ns.Do(func() error {
		device, err := netlink.LinkByName(emulator.Device)
		if err == nil {
			err = change(device)
		}
		if err != nil {
			return fmt.Errorf("set up %s: %w", emulator.Device, err)
		}
		return nil
	})
}
