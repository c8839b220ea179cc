package field_test

import (
	"context"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
)

const (
	packet = 1500
	mss    = 1448 // of IPv4 with timestamps
)

// path has the given BDP and buffer, in packets.
func path(rtt time.Duration, bdp, buffer int64) emulator.Path {
	return emulator.Path{Rate: int64(float64(bdp*packet*8) / rtt.Seconds()), RTT: rtt, Buffer: buffer * packet}
}

// emptyPath is one that no test fills.
func emptyPath() emulator.Path { return path(100*ms, 20_000, 20_000) }

// longPath is an empty one whose RTT dwarfs the machine's hiccups.
func longPath() emulator.Path { return path(200*ms, 40_000, 20_000) }

// bed is a subject at one end of a link.
type bed struct {
	*subject
	*emulator.Link
}

func (a *attempt) bed(words string, path emulator.Path) *bed {
	return a.subject(words).listening().over(path)
}

func (s *subject) over(path emulator.Path) *bed {
	b := &bed{s, get(emulator.New(path))}
	if virtualTime() { // The only CPU may still be removing the last test's namespaces.
		time.Sleep(300 * ms)
	}
	s.cleanup(func() {
		defer func() { check(b.Close()) }()
		s.disturbance = max(s.disturbance, disturbance(get(b.Stats()).Lateness, path.RTT))
		if s.registration != nil {
			counters := b.netstat()
			found := counters["TCPHystartTrainDetect"] + counters["TCPHystartDelayDetect"]
			s.want(found == 0, "the kernel's own HyStart ended %d slow starts", found)
		}
	})
	return b
}

// netstat returns the sender's extended TCP counters.
func (b *bed) netstat() map[string]int {
	var text []byte
	check(b.Sender.Do(func() (err error) {
		text, err = os.ReadFile("/proc/thread-self/net/netstat")
		return err
	}))
	rows := strings.Split(string(text), "\n")
	names, values := strings.Fields(rows[0]), strings.Fields(rows[1])
	b.want(slices.Contains(names, "TCPHystartDelayDetect"), "no TCP counters in %q", text)
	counters := map[string]int{}
	for i := 1; i < len(names); i++ {
		counters[names[i]] = get(strconv.Atoi(values[i]))
	}
	return counters
}

func (b *bed) sysctl(key, value string) { check(b.Sender.Sysctl("net.ipv4."+key, value)) }

func (b *bed) change(edit func(*emulator.Path)) {
	check(b.Change(edit))
	time.Sleep(ms) // or the emulator may read the next packets before it has heard
}

// route gives the way to the receiver its own metrics.
func (b *bed) route(route netlink.Route) {
	check(b.Sender.Do(func() error {
		device, err := netlink.LinkByName(emulator.Device)
		if err != nil {
			return err
		}
		route.LinkIndex, route.Dst = device.Attrs().Index, netlink.NewIPNet(net.IP(emulator.ReceiverAddr(false).AsSlice()))
		return netlink.RouteReplace(&route)
	}))
}

// presetSsthresh goes through the kernel's cache of destinations, which a connection fills by closing in good order.
func (b *bed) presetSsthresh(segments int) {
	b.sysctl("tcp_no_ssthresh_metrics_save", "0")
	b.route(netlink.Route{Ssthresh: segments})
	primer := get(b.Dial(b.Context(), emulator.Flow{CC: "reno"}))
	check(primer.Sender.CloseWrite())
	get(io.ReadAll(primer.Receiver))
	check(primer.Receiver.CloseWrite())
	get(io.ReadAll(primer.Sender))
}

// flow is a connection of the subject's.
type flow struct {
	*subject
	*emulator.Conn
}

func (b *bed) dial() *flow { return b.dialWith(emulator.Flow{}) }

func (b *bed) dialWith(options emulator.Flow) *flow {
	options.CC = b.name
	return &flow{b.subject, get(b.Dial(b.Context(), options))}
}

func setOption(level, option, value int) func(fd int) error {
	return func(fd int) error { return unix.SetsockoptInt(fd, level, option, value) }
}

// send returns how long the receiver had to wait, once the sender has had the last ACK too.
func (f *flow) send(bytes int64) time.Duration {
	ctx, cancel := context.WithTimeout(f.Context(), patience)
	defer cancel()
	began := time.Now()
	err := f.Send(ctx, bytes)
	f.want(err == nil, "the transfer did not finish: %v", err)
	took := time.Since(began)
	f.await("the last ACK", func() bool { return f.info().Unacked == 0 })
	return took
}

// stream sends until done, which sees the sender's state every few milliseconds, and then closes.
func (f *flow) stream(done func(*unix.TCPInfo) bool) {
	ctx, cancel := context.WithCancel(f.Context())
	var sending sync.WaitGroup
	defer sending.Wait()
	defer cancel()
	sending.Go(func() { _ = f.Send(ctx, 1<<30) }) // it can only be cancelled
	f.await("the transfer to get far enough", func() bool { return done(f.info()) })
}

func (f *flow) info() *unix.TCPInfo { return get(f.Info()) }

const infiniteSsthresh = 1<<31 - 1

func leftSlowStart(info *unix.TCPInfo) bool { return info.Snd_ssthresh != infiniteSsthresh }
