package doctor

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// route is a route's destination and those of its metrics that bear on start-up.
type route struct {
	destination netip.Prefix
	congctl     string
	locked      bool // congctl was added with "lock"
	ssthresh    uint32
	initcwnd    uint32
}

func routes() (finding, error) {
	var missing, capped, chosen, windows sample
	err := eachRoute(func(r route) {
		switch {
		case r.congctl != "":
			chosen.add(r.destination.String() + " uses " + r.congctl)
		case r.locked: // the kernel leaves out a name that it no longer knows
			missing.add(r.destination.String())
		}
		if r.ssthresh != 0 {
			capped.add(fmt.Sprintf("%s at %d segments", r.destination, r.ssthresh))
		}
		if r.initcwnd != 0 {
			windows.add(fmt.Sprintf("%s with %d segments", r.destination, r.initcwnd))
		}
	})
	var found finding
	found.list(Warning, missing, "routes name a congestion control that is not loaded: %s", "load it again, or 'ip route replace' them without congctl")
	found.list(Warning, capped, "routes end slow start early: %s", "'ip route replace' them without ssthresh")
	found.list(Note, chosen, "routes override the default: %s", "")
	found.list(Note, windows, "routes set the initial window: %s (it leaves as it does under CUBIC, and glide adds nothing to one that is already large)", "")
	return found.or(fine("no route shows a congctl, an ssthresh or an initcwnd")), err
}

// eachRoute reads the raw messages, because the netlink library drops the lock
// bits and would hold a router's million routes in memory.
func eachRoute(visit func(route)) error {
	request := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
	request.AddData(&nl.RtMsg{})
	var parseErr error
	err := request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE, func(message []byte) bool {
		var r route
		r, parseErr = parseRoute(message)
		visit(r)
		return parseErr == nil
	})
	if errors.Is(err, nl.ErrDumpInterrupted) { // routes changed meanwhile; what was seen still counts
		err = nil
	}
	return errors.Join(err, parseErr)
}

func parseRoute(message []byte) (route, error) {
	header := nl.DeserializeRtMsg(message)
	attributes, err := nl.ParseRouteAttrAsMap(message[header.Len():])
	if err != nil {
		return route{}, err
	}
	address, given := netip.AddrFromSlice(attributes[unix.RTA_DST].Value)
	if !given && header.Family == unix.AF_INET6 {
		address = netip.IPv6Unspecified()
	} else if !given {
		address = netip.IPv4Unspecified()
	}
	metrics, err := nl.ParseRouteAttrAsMap(attributes[unix.RTA_METRICS].Value)
	return route{
		destination: netip.PrefixFrom(address, int(header.Dst_len)),
		congctl:     unix.ByteSliceToString(metrics[unix.RTAX_CC_ALGO].Value),
		locked:      word(metrics[unix.RTAX_LOCK].Value)&(1<<unix.RTAX_CC_ALGO) != 0,
		ssthresh:    word(metrics[unix.RTAX_SSTHRESH].Value),
		initcwnd:    word(metrics[unix.RTAX_INITCWND].Value),
	}, err
}

func word(value []byte) uint32 {
	if len(value) < 4 {
		return 0
	}
	return nl.NativeEndian().Uint32(value)
}
