//go:build vm

//vm:virtualtime

package field_test

import (
	"fmt"
	"net/netip"
	"strconv"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/lab/emulator"
)

// firstFlight sends a response, and counts what leaves at once and what leaves before an ACK can be back.
func (b *bed) firstFlight(f *flow, rtt time.Duration, segments int64) (atOnce, all int) {
	sent := b.record()
	f.send(segments * mss)
	return int(sent.within(0, ms)), int(sent.within(0, rtt*19/20))
}

func TestAnOperatorsInitialWindowLeavesAsUnderCubic(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	each(t, crossed(pacers(), []string{"4", "16", "40", "100"}), func(a *attempt, pair string) {
		name, text := split(pair)
		const rtt = 40 * ms
		b, initial := a.bed(name, link(100, rtt, 4)), get(strconv.Atoi(text))
		b.route(netlink.Route{InitCwnd: initial})
		b.sysctl("tcp_wmem", "4096 1000000 1000000") // so that one write takes all
		for _, role := range widely([]string{"client"}, []string{"client", "server"}) {
			b.forgetPrefixes()
			var f *flow
			if role == "client" {
				f = b.dial()
			} else {
				f = b.accept(handshake{})
			}
			offered := int(f.info().Snd_wnd / mss)
			get(f.Sender.Write(make([]byte, 50*mss)))
			atOnce := int(f.info().Unacked) // the emulator needs about a millisecond to read so many
			time.Sleep(rtt * 8 / 10)
			window := int(f.info().Snd_cwnd)
			a.want(atOnce >= min(initial, offered-1), "a %s sent %d segments at once", role, atOnce)

			most := initial
			if name == "rapidstart" { // its draft doubles the standard window, or a smaller one
				most = max(initial, min(2*initial, 20))
			} else if name == "glide" && initial == 16 {
				most = 20
			}
			a.want(window == most, "a %s has a first window of %d; want %d", role, window, most)
			check(f.Close())
		}
	})
}

// The send hook releases what was added to the window, and must be called for that however the response is written.
func TestAllOfAFirstWindowLeavesHoweverItIsWritten(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	writes := map[string][]int{"whole": {20}, "ten and ten": {10, 10}, "in pieces": {3, 3, 3, 3, 3, 3, 2}}
	each(t, crossed(keys(writes), []string{"no qdisc", "fq"}), func(a *attempt, pair string) {
		kind, qdisc := split(pair)
		const rtt = 100 * ms
		b := a.bed("glide", link(100, rtt, 4))
		if qdisc == "fq" {
			fq(b.Sender, emulator.Device)
		}
		// A listener that defers has acknowledged the request before there is a socket for fq to pace.
		for _, deferred := range []int{0, 1} {
			b.forgetPrefixes()
			f, sent := b.accept(handshake{prepareListener: setOption(unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT, deferred), prepareClient: quiet}), b.record()
			for _, segments := range writes[kind] {
				get(f.Sender.Write(make([]byte, segments*mss)))
				time.Sleep(ms)
			}
			time.Sleep(rtt / 2)
			a.want(sent.within(0, rtt) == 20, "%.0f of 20 segments have left, with TCP_DEFER_ACCEPT at %d", sent.within(0, rtt), deferred)
			check(f.Close())
		}
	})
}

var quiet = setOption(unix.IPPROTO_TCP, unix.TCP_QUICKACK, 0)

// dialFast has the sender open with data in its SYN.
func (b *bed) dialFast(request int) *flow {
	b.sysctl("tcp_congestion_control", b.name)
	b.sysctl("tcp_fastopen", "5") // without a cookie
	check(b.Receiver.Sysctl("net.ipv4.tcp_fastopen", "0x602"))
	before := b.netstat()["TCPFastOpenActive"]
	conn := connect(b.attempt, b.Receiver, b.Sender, emulator.ReceiverAddr(false),
		handshake{prepareClient: setOption(unix.IPPROTO_TCP, unix.TCP_FASTOPEN_CONNECT, 1), request: request})
	b.await("Fast Open", func() bool { return b.netstat()["TCPFastOpenActive"] == before+1 })
	return &flow{b.subject, &emulator.Conn{Sender: conn.Receiver, Receiver: conn.Sender}}
}

func TestAFastOpenClientGetsGlidesFirstWindowAndAResume(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	each(t, []string{"1", "1400"}, func(a *attempt, text string) {
		request := get(strconv.Atoi(text))
		b := a.bed("glide", emptyPath())
		_, all := b.firstFlight(b.dialFast(request), emptyPath().RTT, 30)
		a.want(all >= 19, "the first flight had %d segments", all)

		b = a.bed("hystartpp resume=on", resumePath())
		b.learn(false)
		b.dialFast(request).send(100 * mss)
		b.wantCount("action.resume_jump", 1)
	})
}

func TestACertificateChainEarnsAsLargeAFirstWindowAsThePathHasRoomFor(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	slotted := link(10, 40*ms, 4)
	slotted.Batch = 16 * ms
	cases := map[string]struct {
		words       string
		path        emulator.Path
		least, most int
		action      string
	}{
		"a roomy path":   {"glide", link(50, 40*ms, 1), 42, 64, "earned"},
		"a lower cap":    {"glide max_first_window=30", link(50, 40*ms, 1), 30, 30, "earned"},
		"a middling one": {"glide", link(10, 40*ms, 1), 21, 34, "earned"},
		"a weak one":     {"glide", link(1, 40*ms, 8), 10, 10, "withheld"},
		"first_window=2": {"glide first_window=2", link(50, 40*ms, 1), 20, 20, ""},
		// The chain's ACKs come together, as they would from a far faster link.
		"ACKs in slots": {"glide", slotted, 20, 20, ""},
	}
	each(t, keys(cases), func(a *attempt, name string) {
		c := cases[name]
		b := a.bed(c.words, c.path)
		f := b.accept(handshake{})
		f.send(4500)
		atOnce, all := b.firstFlight(f, c.path.RTT, 70)
		a.Logf("%d segments, %d of them at once", all, atOnce)
		a.want(all >= c.least && all <= c.most && atOnce <= 18, "the first flight had %d segments, %d of them at once", all, atOnce)
		if c.action == "" {
			b.wantCount("action.first_window_", 0)
		} else {
			b.wantCount("action.first_window_"+c.action, 1)
		}
		a.want(f.info().Total_retrans == 0, "%d segments were sent again", f.info().Total_retrans)
	})
}

func TestAResponseThatFitsTheKernelsWindowLeavesAtOnceAfterAnyCertificateChain(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	each(t, []string{"3", "5"}, func(a *attempt, chain string) {
		const rtt = 100 * ms
		b := a.bed("glide", link(2, rtt, 4))
		f := b.accept(handshake{})
		f.send(int64(get(strconv.Atoi(chain))) * mss)
		atOnce, _ := b.firstFlight(f, rtt, 10)
		a.want(atOnce == 10, "%d segments left at once", atOnce)
	})
}

func TestAFirstWindowFitsABufferThatOnlyJustHoldsTheKernels(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	try(t, func(a *attempt) {
		const rtt = 100 * ms
		b := a.bed("glide", emulator.Path{Rate: 4 * mbit, RTT: rtt, Buffer: 15 * kB})
		f := b.accept(handshake{})
		f.send(4500)
		atOnce, all := b.firstFlight(f, rtt, 12)
		a.want(atOnce == 10 && all == 12, "the first flight had %d segments, %d of them at once", all, atOnce)
		a.want(f.info().Total_retrans == 0, "%d segments were sent again", f.info().Total_retrans)
	})
}

// addClient gives the receiver's namespace another address.
func (b *bed) addClient(text string) netip.Addr {
	address := netip.MustParseAddr(text)
	host := netlink.NewIPNet(address.AsSlice())
	onDevice(b.Receiver, emulator.Device, func(device netlink.Link) error {
		return netlink.AddrAdd(device, &netlink.Addr{IPNet: host, Flags: unix.IFA_F_NODAD})
	})
	onDevice(b.Sender, emulator.Device, func(device netlink.Link) error {
		return netlink.RouteAdd(&netlink.Route{LinkIndex: device.Attrs().Index, Dst: host})
	})
	time.Sleep(10 * ms) // IPv6 puts an address into service from a work queue
	return address
}

func TestAFirstWindowIsEarnedForTheSamePrefixInTheSameNamespaceOnly(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	families := map[string]struct{ prefix, teacher, neighbour, stranger string }{
		"IPv4": {"198.18.4.0/24", "198.18.4.1", "198.18.4.254", "198.18.5.1"},
		"IPv6": {"2001:db8:4::/48", "2001:db8:4::1", "2001:db8:4:ffff:8000::9", "2001:db8:5::1"},
	}
	each(t, keys(families), func(a *attempt, name string) {
		family, path := families[name], link(100, 40*ms, 1)
		s := a.subject("glide")
		b := s.over(path)
		firstWindow := func(b *bed, client string, segments int64) int {
			f := b.accept(handshake{client: b.addClient(client)})
			defer f.Close()
			_, all := b.firstFlight(f, path.RTT, segments)
			return all
		}
		a.want(firstWindow(b, family.teacher, 100) == 20, "the first client had another window than 20")
		records := get(get(s.registration.Paths()).Prefixes())
		a.want(len(records) == 1 && records[0].Prefix.String() == family.prefix, "the records are %+v", records)
		a.wantNear("the BDP on record", float64(records[0].Bytes), float64(path.BDP()), 0.3)

		got := fmt.Sprint(firstWindow(b, family.stranger, 30), firstWindow(s.over(path), family.neighbour, 30))
		a.want(got == "20 20", "another prefix and another namespace had windows of %s", got)
		earned := firstWindow(b, family.neighbour, 70)
		a.want(earned >= 42 && earned <= 64, "a neighbour had a window of %d", earned)
		s.wantCount("action.first_window_earned", 1)
	})
}
