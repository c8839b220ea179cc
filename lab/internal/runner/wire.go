package runner

import (
	"sync"
	"time"

	"ssctl/lab/emulator"
)

// wireTotals is what a server sent, rivals excepted.
type wireTotals struct {
	firstSYN                    time.Duration // the client's, on the link's clock
	connections                 int
	bytes                       int64 // each counted once
	resentBytes, resentSegments int64
}

// wireCounter counts from the packets, for sockets that belong to another program.
type wireCounter struct {
	mutex   sync.Mutex
	sent    wireTotals
	streams map[[2]uint16]stream // by ports
}

// stream is a connection's sequence numbers in one direction.
type stream struct{ initial, next uint32 }

// attach adds the counter to a path, whose own filter goes on working.
func (w *wireCounter) attach(path *emulator.Path) {
	w.streams = map[[2]uint16]stream{}
	filter := path.Filter
	path.Filter = func(segment emulator.Segment) (action emulator.Action) {
		if !segment.Rival {
			w.count(segment)
		}
		if filter != nil {
			action = filter(segment)
		}
		return action
	}
}

func (w *wireCounter) count(segment emulator.Segment) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if segment.SYN && w.sent.firstSYN == 0 {
		w.sent.firstSYN = segment.At
	}
	if !segment.FromSender {
		return
	}
	ports := [2]uint16{segment.Port, segment.PeerPort}
	s, known := w.streams[ports]
	if segment.SYN && (!known || s.initial != segment.Seq) {
		w.streams[ports] = stream{segment.Seq, segment.Seq + 1}
		w.sent.connections++
	}
	if !known || segment.SYN || segment.Payload == 0 {
		return
	}
	fresh := max(int32(segment.Seq+uint32(segment.Payload)-s.next), 0)
	w.streams[ports] = stream{s.initial, s.next + uint32(fresh)}
	w.sent.bytes += int64(fresh)
	if again := int64(segment.Payload) - int64(fresh); again > 0 {
		w.sent.resentBytes += again
		w.sent.resentSegments++
	}
}

func (w *wireCounter) totals() wireTotals {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.sent
}
