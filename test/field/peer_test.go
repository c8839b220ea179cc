//go:build vm

package field_test

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
)

// stage is a namespace whose only neighbour is the test, at the other side of a TUN device. The kernel has
// dealt with a packet by the time that its write returns, so the socket's state is that after this very ACK.
type stage struct {
	*attempt
	ns    *emulator.Namespace
	tun   int
	ports uint16
	epoch time.Time // the beginning of some jiffy
}

var (
	stageAddress = netip.MustParseAddr("192.0.2.1")
	peerAddress  = netip.MustParseAddr("192.0.2.2")
)

func (a *attempt) stage() *stage {
	s := &stage{attempt: a, ns: a.namespace()}
	check(s.ns.Do(func() (err error) {
		if s.tun, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err != nil {
			return err
		}
		request := get(unix.NewIfreq("peer"))
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
		return unix.IoctlIfreq(s.tun, unix.TUNSETIFF, request)
	}))
	a.cleanup(func() { check(unix.Close(s.tun)) })
	onDevice(s.ns, "peer", func(device netlink.Link) error {
		return errors.Join(netlink.AddrAdd(device, get(netlink.ParseAddr(stageAddress.String()+"/24"))),
			netlink.LinkSetGSOMaxSegs(device, 1), // or microseconds decide whether a segment waits for the next
			netlink.LinkSetTxQLen(device, 5000), netlink.LinkSetUp(device))
	})
	check(s.ns.Sysctl("net.ipv4.tcp_no_metrics_save", "1"))
	check(s.ns.Sysctl("net.ipv4.tcp_wmem", "4096 8000000 8000000"))
	return s
}

// presetSsthresh goes through the kernel's cache of destinations, which a connection fills by closing in good order.
func (s *stage) presetSsthresh(segments int) {
	onDevice(s.ns, "peer", func(device netlink.Link) error {
		return netlink.RouteAdd(&netlink.Route{LinkIndex: device.Attrs().Index, Dst: netlink.NewIPNet(net.IP(peerAddress.AsSlice())), Ssthresh: segments})
	})
	check(s.ns.Sysctl("net.ipv4.tcp_no_ssthresh_metrics_save", "0"))
	check(s.ns.Sysctl("net.ipv4.tcp_no_metrics_save", "0"))
	primer := s.socket("reno")
	defer primer.close()
	syn := primer.connect()
	primer.accept(syn, true)
	check(unix.Shutdown(primer.fd, unix.SHUT_WR))
	primer.firstByte++ // for its FIN
	primer.send(flagFIN|flagACK, 1, acknowledgement{echo: syn.stamp}, nil)
	check(s.ns.Sysctl("net.ipv4.tcp_no_metrics_save", "1"))
}

const (
	peerMSS = 1000 // with timestamps taken off

	flagFIN = 0x01
	flagSYN = 0x02
	flagACK = 0x10
)

// peer is the far end of one connection, which sends only what its script says. Segments count from 0.
type peer struct {
	*stage
	fd              int
	port, theirPort uint16
	firstByte       uint32
	buffer          [2048]byte
}

// arrival is a segment from the socket under test.
type arrival struct {
	number int
	stamp  uint32 // its timestamp, for the echo
}

func (s *stage) socket(cc string) *peer {
	s.ports++
	p := &peer{stage: s, port: 1000 + s.ports}
	check(s.ns.Do(func() (err error) {
		p.fd, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	check(unix.SetsockoptString(p.fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, cc))
	check(unix.SetsockoptLinger(p.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}))
	return p
}

func (p *peer) close() { check(unix.Close(p.fd)) }

// connect has the socket send its SYN, and returns that.
func (p *peer) connect() arrival {
	err := unix.Connect(p.fd, &unix.SockaddrInet4{Addr: peerAddress.As4(), Port: int(p.port)})
	p.want(errors.Is(err, unix.EINPROGRESS), "connect: %v", err)
	syn, ok := p.receive()
	p.want(ok, "no SYN has left")
	return syn
}

// receive returns the next SYN or data segment, if one is waiting.
func (p *peer) receive() (arrival, bool) {
	for {
		n, err := unix.Read(p.tun, p.buffer[:])
		if errors.Is(err, unix.EAGAIN) {
			return arrival{}, false
		}
		check(err)
		tcp := p.buffer[20:n]
		if p.buffer[0] != 0x45 || p.buffer[9] != unix.IPPROTO_TCP || binary.BigEndian.Uint16(tcp[2:]) != p.port {
			continue
		}
		seq, header := binary.BigEndian.Uint32(tcp[4:]), int(tcp[12]>>4)*4
		if tcp[13]&flagSYN != 0 {
			p.theirPort, p.firstByte = binary.BigEndian.Uint16(tcp), seq+1
		} else if len(tcp) == header {
			continue
		}
		return arrival{int(seq-p.firstByte) / peerMSS, timestampOf(tcp[20:header])}, true
	}
}

const (
	optionNothing   = 1
	optionMSS       = 2
	optionScale     = 3
	optionSACKOK    = 4
	optionSACK      = 5
	optionTimestamp = 8
)

func timestampOf(options []byte) uint32 {
	for len(options) > 1 {
		switch options[0] {
		case optionTimestamp:
			return binary.BigEndian.Uint32(options[2:])
		case optionNothing:
			options = options[1:]
		default:
			options = options[max(options[1], 1):]
		}
	}
	return 0
}

// wait returns early when a packet is waiting, and after a long time too, which the kernel would overrun by a thousandth.
func (p *peer) wait(until time.Time) {
	left := max(0, time.Until(until))
	timeout := unix.NsecToTimespec(int64(left - left/500))
	if _, err := unix.Ppoll([]unix.PollFd{{Fd: int32(p.tun), Events: unix.POLLIN}}, &timeout, nil); !errors.Is(err, unix.EINTR) {
		check(err)
	}
}

func (p *peer) accept(syn arrival, sack bool) {
	options := binary.BigEndian.AppendUint16([]byte{optionMSS, 4}, peerMSS+12)
	options = append(options, optionNothing, optionScale, 3, 8)
	if sack {
		options = append(options, optionNothing, optionNothing, optionSACKOK, 2)
	}
	p.send(flagSYN|flagACK, 0, acknowledgement{echo: syn.stamp}, options)
}

// acknowledgement says that all segments before next have arrived, and those in the blocks.
type acknowledgement struct {
	next   int
	blocks [][2]int
	echo   uint32
}

func (p *peer) acknowledge(ack acknowledgement) {
	var options []byte
	if len(ack.blocks) > 0 {
		options = []byte{optionNothing, optionNothing, optionSACK, byte(2 + 8*len(ack.blocks))}
	}
	for _, block := range ack.blocks {
		options = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(options, p.seq(block[0])), p.seq(block[1]))
	}
	p.send(flagACK, 1, ack, options)
}

func (p *peer) seq(segment int) uint32 { return p.firstByte + uint32(segment*peerMSS) }

func (p *peer) send(flags byte, seq uint32, ack acknowledgement, options []byte) {
	options = binary.BigEndian.AppendUint32(append(options, optionNothing, optionNothing, optionTimestamp, 10, 0, 0, 0, 1), ack.echo)
	packet := append(make([]byte, 40, 100), options...)
	ip, tcp := packet[:20], packet[20:]
	ip[0], ip[3], ip[8], ip[9] = 0x45, byte(len(packet)), 64, unix.IPPROTO_TCP
	copy(ip[12:], peerAddress.AsSlice())
	copy(ip[16:], stageAddress.AsSlice())
	binary.BigEndian.PutUint16(ip[10:], checksum(0, ip))

	binary.BigEndian.PutUint16(tcp, p.port)
	binary.BigEndian.PutUint16(tcp[2:], p.theirPort)
	binary.BigEndian.PutUint32(tcp[4:], seq)
	binary.BigEndian.PutUint32(tcp[8:], p.seq(ack.next))
	tcp[12], tcp[13], tcp[14], tcp[15] = byte(len(tcp)/4<<4), flags, 0xff, 0xff
	binary.BigEndian.PutUint16(tcp[16:], checksum(unix.IPPROTO_TCP+len(tcp), packet[12:]))
	get(unix.Write(p.tun, packet))
}

func checksum(sum int, words []byte) uint16 {
	for ; len(words) > 0; words = words[2:] {
		sum += int(binary.BigEndian.Uint16(words))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

// write is the application's.
func (p *peer) write(segments int) {
	n := get(unix.Write(p.fd, blank[:segments*peerMSS]))
	p.want(n == segments*peerMSS, "the socket took only %d bytes", n)
}

var blank [1 << 20]byte

func (p *peer) info() *unix.TCPInfo {
	return get(unix.GetsockoptTCPInfo(p.fd, unix.IPPROTO_TCP, unix.TCP_INFO))
}
