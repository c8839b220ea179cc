package emulator

import "time"

// proxyDelay is each way between a SYN proxy and the sender.
const proxyDelay = 100 * time.Microsecond

// stream is what a middlebox remembers of a connection.
type stream struct {
	sent, acked uint32 // sequence numbers, as far as they have passed
	greeting    bool   // the sender has answered a SYN, and awaits the ACK
}

func (m *model) streamOf(p *packet) *stream {
	ports := [2]uint16{p.Port, p.PeerPort}
	if m.streams[ports] == nil || p.SYN && p.FromSender {
		m.streams[ports] = &stream{sent: p.Seq, acked: p.Seq}
	}
	return m.streams[ports]
}

// stretches reports whether a packet is an ACK to leave out. That of a whole flight always passes, so none
// has to wait for a timer.
func (m *model) stretches(p *packet) bool {
	if m.path.Stretch == 0 || p.Port == 0 || p.Rival {
		return false
	}
	s := m.streamOf(p)
	if p.FromSender {
		s.sent += uint32(max(int32(p.Seq+uint32(p.Payload)-s.sent), 0))
		return false
	}
	covered := int32(p.Ack - s.acked)
	if covered > 0 && p.plainACK() && float64(covered) < m.path.Stretch*float64(int32(s.sent-s.acked)) {
		return true
	}
	s.acked = p.Ack
	return false
}

// proxies reports whether a packet is part of a handshake with a SYN proxy, and then sets when it is due.
// The SYN takes the whole round trip, so that the receiver still measures the true one.
func (m *model) proxies(p *packet) bool {
	if !m.path.SYNProxy || p.Port == 0 || p.Rival {
		return false
	}
	s := m.streamOf(p)
	switch {
	case p.SYN && !p.FromSender:
		p.due = p.At + m.path.RTT
	case p.SYN, s.greeting && !p.FromSender:
		p.due, s.greeting = p.At+proxyDelay, p.SYN
	default:
		return false
	}
	return true
}
