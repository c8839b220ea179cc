package emulator

import "time"

// bottleneck is the part of the model that data has to queue for.
type bottleneck struct {
	queue          fifo  // its head is being sent
	waiting        int64 // bytes behind the head
	waitingPackets int
	headDone       time.Duration // when the head has been sent, or the last one was

	line    transmitter
	policer bucket
	codel   codel
	cross   crossTraffic
}

// enqueue takes a packet. The bottleneck must have been drained up to its time.
func (m *model) enqueue(p *packet, mark bool) {
	path, size := m.path, int64(len(p.data))
	if !m.admit(p.At, size) {
		m.overflow(p)
		return
	}
	if (mark || path.MarkAbove > 0 && m.waiting > path.MarkAbove) && p.mark() && !p.Rival {
		m.stats.marked.Add(1)
	}
	if path.Policer > 0 {
		m.propagate(p, p.At)
		return
	}
	m.queue.push(p)
	m.waiting += size
	m.waitingPackets++
	if m.queue.head == p {
		m.sendNext(p.At)
	}
}

func (m *model) admit(now time.Duration, size int64) bool {
	switch path := m.path; {
	case path.Policer > 0:
		return m.policer.admit(path, now, size)
	case m.queue.head == nil:
		return true
	case path.BufferPackets > 0:
		return m.waitingPackets < path.BufferPackets
	default:
		return m.waiting+size <= path.Buffer
	}
}

func (m *model) overflow(p *packet) {
	if p.Number > 0 {
		m.stats.firstOverflow.CompareAndSwap(0, int64(p.At))
	}
	m.drop(p)
}

// sendNext starts on the first waiting packet that CoDel spares.
func (m *model) sendNext(now time.Duration) {
	for p := m.queue.head; p != nil; p = m.queue.head {
		size, waited := int64(len(p.data)), now-p.At
		m.waiting -= size
		m.waitingPackets--
		if !m.codel.drops(m.path, now, waited, m.waiting) {
			raise(&m.stats.peakQueueDelay, waited)
			m.headDone = m.line.finish(m.path, now, size)
			return
		}
		p.At = now
		m.overflow(m.queue.pop())
	}
}

// drain moves on what the bottleneck has sent by now, and lets in the cross traffic that has come meanwhile.
// It keeps to its own schedule, not the caller's.
func (m *model) drain(now time.Duration) {
	for {
		switch {
		case m.queue.head != nil && m.headDone <= min(now, m.cross.due):
			m.propagate(m.queue.pop(), m.headDone)
			m.sendNext(m.headDone)
		case m.cross.due <= now && m.cross.due != never:
			p := m.pool.copyOf(m.cross.filler, len(m.cross.filler))
			p.At, p.cross = m.cross.due, true
			m.cross.advance(m.path)
			m.enqueue(p, false)
		default:
			return
		}
	}
}
