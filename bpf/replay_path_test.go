package bpf

import "math"

// bottleneck is a path with an endless buffer, for a sender that does not pace.
type bottleneck struct {
	rtt, bdp uint32
	stretch  uint32        // segments in each ACK; 1 if 0
	noise    func() uint64 // extra delay of each ACK
}

// transfer is a socket whose ACKs come from a bottleneck.
type transfer struct {
	*socket
	bottleneck
	flight  []passage
	lastDue uint64  // of the ACK at hand, before noise
	lineEnd float64 // when the bottleneck has sent all that it holds
	// watch sees each ACK before the socket does.
	watch func(segments, rtt uint32)
}

type passage struct{ sent, acked uint64 }

// over connects a socket that has sent nothing yet.
func (s *socket) over(path bottleneck) *transfer {
	tr := &transfer{socket: s, bottleneck: path}
	s.onSend = func(segments uint32) {
		for range segments {
			tr.lineEnd = max(tr.lineEnd, float64(s.now)) + float64(tr.rtt)/float64(tr.bdp)
			tr.flight = append(tr.flight, passage{s.now, uint64(tr.lineEnd) + uint64(tr.rtt)})
		}
	}
	return tr
}

// download starts an endless transfer.
func (h *host) download(path bottleneck) *transfer {
	tr := h.open(path.rtt).over(path)
	tr.write(bulk)
	return tr
}

// next waits for one ACK.
func (tr *transfer) next() {
	segments := min(max(tr.stretch, 1), uint32(len(tr.flight)))
	newest := tr.flight[segments-1]
	tr.flight = tr.flight[segments:]
	if tr.lastDue = newest.acked; tr.noise != nil {
		newest.acked += tr.noise()
	}
	tr.now = max(tr.now, newest.acked)
	rtt := uint32(min(tr.now-newest.sent, math.MaxUint32))
	if tr.watch != nil {
		tr.watch(segments, rtt)
	}
	tr.ack(segments, rtt)
}

// untilExit goes on until slow start ends, or the window has reached most.
func (tr *transfer) untilExit(most uint32) {
	for tr.starting() && tr.SndCwnd < most {
		tr.next()
	}
}

// during takes the ACKs of the next while.
func (tr *transfer) during(while uint32) {
	end := tr.now + uint64(while)
	for len(tr.flight) > 0 && tr.flight[0].acked < end {
		tr.next()
	}
	tr.now = max(tr.now, end)
}
