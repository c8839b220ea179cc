//go:build vm

package cost

import (
	"encoding/binary"
	"errors"
	"os/exec"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

const (
	rtt         = 20 * time.Millisecond
	timePerByte = 80 * time.Nanosecond // 100 Mbit/s
	longestWait = 2 * rtt              // in the bottleneck's buffer
	patience    = 10 * time.Second
)

// Offsets in a frame, which starts with virtio's header.
const (
	gsoType, gsoSize = 1, 4
	ip               = 10
	tcp              = ip + 20
)

// frame is a packet without its payload, which nobody looks at.
type frame struct {
	header [tcp + 60]byte
	due    time.Duration
}

func (f *frame) ipLength() int { return int(binary.BigEndian.Uint16(f.header[ip+2:])) }

func (f *frame) payload() int { return f.ipLength() - (tcp - ip) - int(f.header[tcp+12]>>4)*4 }

// segment cuts out a part, as a network card would.
func (f *frame) segment(offset, size int) frame {
	const finAndPush = 0x09
	part := *f
	part.header[gsoType] = unix.VIRTIO_NET_HDR_GSO_NONE
	if offset+size < f.payload() {
		part.header[tcp+13] &^= finAndPush
	}
	binary.BigEndian.PutUint32(part.header[tcp+4:], binary.BigEndian.Uint32(f.header[tcp+4:])+uint32(offset))
	binary.BigEndian.PutUint16(part.header[ip+2:], uint16(f.ipLength()-f.payload()+size))
	clear(part.header[ip+10 : ip+12])
	var sum uint32
	for i := ip; i < tcp; i += 2 {
		sum += uint32(binary.BigEndian.Uint16(part.header[i:]))
	}
	binary.BigEndian.PutUint16(part.header[ip+10:], ^uint16(sum%0xffff))
	return part
}

// end is a namespace whose only way out is a device with segmentation offload.
type end struct {
	*kerneltest.NetNS
	device   int
	arriving []frame
}

func newEnd(tb testing.TB, script string) *end {
	e := &end{NetNS: kerneltest.NewNetNS(tb)}
	e.SetSysctl(tb, "net.ipv6.conf.default.disable_ipv6", "1")
	e.Do(tb, func() {
		e.device = must.Get(unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0))
		tb.Cleanup(func() { must.OK(tb, unix.Close(e.device)) })
		request := must.Get(unix.NewIfreq("card"))
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
		must.OK(tb, unix.IoctlIfreq(e.device, unix.TUNSETIFF, request))
		must.OK(tb, unix.IoctlSetInt(e.device, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4))
		script = "ip link set card up; ip route add default dev card; " + script
		if out, err := exec.CommandContext(tb.Context(), "sh", "-ec", script).CombinedOutput(); err != nil {
			tb.Fatalf("%s: %v\n%s", script, err, out)
		}
	})
	return e
}

// path joins a server and a client. Unlike the lab's emulator it runs on its caller's thread, which lets it
// tell the server's work from the rest, and it spares the server the segmenting.
type path struct {
	*meter
	tb             testing.TB
	server, client *end
	began          time.Time
	lineFree       time.Duration
	lossIn         int // data segments, of which the last is dropped
	buffer         [1 << 11]byte
}

func newPath(tb testing.TB, m *meter, qdisc string) *path {
	return &path{
		meter: m, tb: tb, began: time.Now(),
		server: newEnd(tb, "ip address add 192.0.2.1 dev card; tc qdisc replace dev card root "+qdisc),
		client: newEnd(tb, "ip route add local 198.18.0.0/15 dev lo; tc qdisc replace dev card root noqueue; "+
			"echo 0 >/proc/sys/net/ipv4/tcp_comp_sack_nr"), // Its timer would leave the number of ACKs to chance.
	}
}

// limitBursts has the server's device take no more than so many segments at once.
func (p *path) limitBursts(segments int) (end func()) {
	var card netlink.Link
	p.server.Do(p.tb, func() {
		card = must.Get(netlink.LinkByName("card"))
		must.OK(p.tb, netlink.LinkSetGSOMaxSegs(card, segments))
	})
	return func() {
		p.server.Do(p.tb, func() { must.OK(p.tb, netlink.LinkSetGSOMaxSegs(card, int(card.Attrs().GSOMaxSegs))) })
	}
}

func (p *path) devices() []unix.PollFd {
	return []unix.PollFd{{Fd: int32(p.server.device), Events: unix.POLLIN}, {Fd: int32(p.client.device), Events: unix.POLLIN}}
}

// await moves packets until a socket is ready. It calls meanwhile after each that the client gets.
func (p *path) await(socket int, events int16, meanwhile func()) {
	polls := append(p.devices(), unix.PollFd{Fd: int32(socket), Events: events})
	for polls[2].Revents == 0 {
		p.step(polls, meanwhile)
	}
}

func (p *path) runWhile(busy func() bool, meanwhile func()) {
	for polls := p.devices(); busy(); {
		p.step(polls, meanwhile)
	}
}

func (p *path) step(polls []unix.PollFd, meanwhile func()) {
	nap := patience
	for _, e := range []*end{p.server, p.client} {
		if len(e.arriving) > 0 {
			nap = min(nap, max(e.arriving[0].due-time.Since(p.began), 0))
		}
	}
	timeout := unix.NsecToTimespec(int64(nap))
	if ready, err := unix.Ppoll(polls, &timeout, nil); ready > 0 {
		p.collect(time.Since(p.began))
	} else if err == nil && nap == patience {
		p.tb.Fatal("the connection has stalled")
	}
	for due, arrived := p.deliver(p.client); arrived; due, arrived = p.deliver(p.client) {
		meanwhile()
		p.collect(due)
	}
	for due, arrived := p.deliver(p.server); arrived; due, arrived = p.deliver(p.server) {
		p.calls.acks++
		p.collect(due)
	}
}

func (p *path) deliver(to *end) (due time.Duration, arrived bool) {
	if len(to.arriving) == 0 || to.arriving[0].due > time.Since(p.began) {
		return 0, false
	}
	f := &to.arriving[0]
	to.arriving = to.arriving[1:]
	copy(p.buffer[:], f.header[:])
	write := func() { must.Get(unix.Write(to.device, p.buffer[:ip+f.ipLength()])) }
	if to == p.server {
		p.charge(write)
	} else {
		write()
	}
	return f.due, true
}

// collect takes what both ends have sent. An answer counts as sent when its cause was due, so that the
// work that is being measured does not change the traffic.
func (p *path) collect(sent time.Duration) {
	for f, found := p.take(p.server, sent); found; f, found = p.take(p.server, sent) {
		p.throughBottleneck(f)
	}
	for f, found := p.take(p.client, sent+rtt/2); found; f, found = p.take(p.client, sent+rtt/2) {
		p.server.arriving = append(p.server.arriving, f)
	}
}

func (p *path) take(from *end, due time.Duration) (f frame, found bool) {
	_, err := unix.Read(from.device, f.header[:])
	if errors.Is(err, unix.EAGAIN) {
		return f, false
	}
	must.OK(p.tb, err)
	f.due = due
	return f, true
}

func (p *path) throughBottleneck(whole frame) {
	size := max(whole.payload(), 1)
	if whole.header[gsoType] != unix.VIRTIO_NET_HDR_GSO_NONE {
		size = int(binary.NativeEndian.Uint16(whole.header[gsoSize:]))
	}
	for offset := 0; offset == 0 || offset < whole.payload(); offset += size {
		f := whole.segment(offset, min(size, whole.payload()-offset))
		if f.payload() > 0 {
			if p.lossIn--; p.lossIn == 0 || p.lineFree > f.due+longestWait {
				continue
			}
		}
		p.lineFree = max(p.lineFree, f.due) + time.Duration(f.ipLength())*timePerByte
		f.due = p.lineFree + rtt/2
		p.client.arriving = append(p.client.arriving, f)
	}
}
