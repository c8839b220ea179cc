package emulator

import (
	"encoding/binary"
	"time"

	"golang.org/x/sys/unix"
)

const (
	ipv4Header = 20
	ipv6Header = 40
	tcpHeader  = 20
	tcpSYN     = 0x02
	tcpACK     = 0x10
	ecnBits    = 0x03 // both set: congestion experienced

	timestampOption = 12
	// smallPacket holds any bare ACK, which would waste most of a full-sized buffer.
	smallPacket = 128
)

type packet struct {
	Segment
	data []byte
	due  time.Duration // when it reaches the far end
	late time.Duration // how far it falls behind its neighbours
	next *packet

	cross bool // it only takes up room at the bottleneck
}

// tcp returns what follows the IP header, or nil if that is not TCP.
func (p *packet) tcp() (tcp []byte) {
	switch ip := p.data; {
	case len(ip) >= ipv4Header && ip[0]>>4 == 4 && ip[9] == unix.IPPROTO_TCP:
		tcp = ip[min(len(ip), int(ip[0]&0x0f)*4):]
	case len(ip) >= ipv6Header && ip[0]>>4 == 6 && ip[6] == unix.IPPROTO_TCP:
		tcp = ip[ipv6Header:]
	}
	return tcp
}

// parse fills in Segment from the headers. The ports stay zero unless the packet is TCP.
func (p *packet) parse() {
	tcp := p.tcp()
	if len(tcp) < tcpHeader {
		return
	}
	senderPort, receiverPort := binary.BigEndian.Uint16(tcp), binary.BigEndian.Uint16(tcp[2:])
	if !p.FromSender {
		senderPort, receiverPort = receiverPort, senderPort
	}
	p.Port, p.PeerPort, p.Rival = senderPort, receiverPort, receiverPort == rivalPort
	p.Seq, p.Ack = binary.BigEndian.Uint32(tcp[4:]), binary.BigEndian.Uint32(tcp[8:])
	p.Payload = max(0, len(tcp)-int(tcp[12]>>4)*4)
	p.SYN = tcp[13]&tcpSYN != 0
}

// plainACK reports whether a TCP packet has no data, no flag but ACK and no room for a SACK block.
func (p *packet) plainACK() bool {
	tcp := p.tcp()
	return len(tcp) <= tcpHeader+timestampOption && p.Payload == 0 && tcp[13] == tcpACK
}

// mark sets "congestion experienced", and reports whether the packet was capable of that.
func (p *packet) mark() bool {
	ip := p.data
	if ip[0]>>4 == 6 {
		capable := ip[1]>>4&ecnBits != 0
		if capable {
			ip[1] |= ecnBits << 4
		}
		return capable
	}
	if ip[1]&ecnBits == 0 {
		return false
	}
	rewrite(ip, ip[10:], binary.BigEndian.Uint16(ip)|ecnBits)
	return true
}

func (p *packet) setAck(ack uint32) {
	tcp := p.tcp()
	rewrite(tcp[8:], tcp[16:], uint16(ack>>16))
	rewrite(tcp[10:], tcp[16:], uint16(ack))
	p.Ack = ack
}

// rewrite changes one word of a header, and its checksum as in RFC 1624.
func rewrite(word, checksum []byte, value uint16) {
	sum := uint32(^binary.BigEndian.Uint16(checksum)) + uint32(^binary.BigEndian.Uint16(word)) + uint32(value)
	sum = sum&0xffff + sum>>16
	binary.BigEndian.PutUint16(word, value)
	binary.BigEndian.PutUint16(checksum, ^uint16(sum+sum>>16))
}

// fifo links packets through themselves, so that queueing allocates nothing.
type fifo struct{ head, tail *packet }

func (f *fifo) push(p *packet) {
	p.next = nil
	if f.head == nil {
		f.head = p
	} else {
		f.tail.next = p
	}
	f.tail = p
}

func (f *fifo) pop() *packet {
	p := f.head
	f.head = p.next
	return p
}

// insert keeps the list in order of due time. That is cheap for packets that belong near either end.
func (f *fifo) insert(p *packet) {
	if f.head == nil || f.tail.due <= p.due {
		f.push(p)
		return
	}
	link := &f.head
	for (*link).due <= p.due {
		link = &(*link).next
	}
	p.next, *link = *link, p
}

// pool recycles packets: a garbage collection would hold up the ones in flight.
type pool struct{ small, large fifo }

func (p *pool) listFor(size int) *fifo {
	if size <= smallPacket {
		return &p.small
	}
	return &p.large
}

func (p *pool) copyOf(data []byte, mtu int) *packet {
	list := p.listFor(len(data))
	if list.head == nil {
		size := smallPacket
		if len(data) > smallPacket {
			size = mtu
		}
		list.push(&packet{data: make([]byte, size)})
	}
	fresh := list.pop()
	*fresh = packet{data: append(fresh.data[:0], data...)}
	return fresh
}

func (p *pool) recycle(used *packet) { p.listFor(cap(used.data)).push(used) }
