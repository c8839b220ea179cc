package emulator

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

const never = time.Duration(math.MaxInt64)

// model decides each packet's fate and time of arrival. It has no clock and does no I/O.
type model struct {
	path  *Path
	pool  pool
	stats *counters

	// Loss and noise draw apart, so that the same segments are lost however the ACKs fall.
	lossRandom, noiseRandom *rand.Rand
	swingPhase              float64

	firstSYN time.Duration
	segments int

	queue    fifo
	waiting  int64         // bytes behind the queue's head
	headDone time.Duration // when the head has been sent, or the last one was
	line     transmitter
	policer  bucket

	data, lateData, acks fifo // under way
	lastData, lastACK    time.Duration
}

func newModel(path *Path, stats *counters) *model {
	return &model{
		path: path, stats: stats, firstSYN: never,
		lossRandom:  rand.New(rand.NewPCG(path.Seed, 1)),
		noiseRandom: rand.New(rand.NewPCG(path.Seed, 2)),
		swingPhase:  rand.New(rand.NewPCG(path.Seed, 3)).Float64() * 2 * math.Pi,
	}
}

// enter takes a packet from either end.
func (m *model) enter(now time.Duration, data []byte, fromSender bool) {
	p := m.pool.copyOf(data, m.path.PacketSize())
	p.At, p.FromSender = now, fromSender
	var action Action
	if p.parse() {
		action = m.actionFor(p)
	}
	p.late = action.Delay
	switch {
	case action.Drop || m.path.BlackHole:
		m.drop(p)
	case fromSender:
		m.enqueue(p, action.Mark)
	default:
		m.sendBack(p)
	}
}

// actionFor applies the filter, the script and random loss.
func (m *model) actionFor(p *packet) (action Action) {
	if p.FromSender && !p.Rival {
		if p.SYN {
			m.firstSYN = min(m.firstSYN, p.At)
		}
		if p.Payload > 0 {
			m.segments++
			p.Number = m.segments
		}
	}
	path := m.path
	if path.Filter != nil {
		action = path.Filter(p.Segment)
	}
	if p.FromSender && p.Payload > 0 && path.Loss > 0 && m.lossRandom.Float64() < path.Loss {
		action.Drop = true
	}
	if p.Number == 0 {
		return action
	}
	action.Drop = action.Drop || slices.Contains(path.Drop, p.Number)
	action.Mark = action.Mark || slices.Contains(path.Mark, p.Number)
	for _, late := range path.Reorder {
		if late.Segment == p.Number {
			action.Delay += late.By
		}
	}
	return action
}

func (m *model) drop(p *packet) {
	if p.Number > 0 {
		m.stats.dropped.Add(1)
	}
	m.pool.recycle(p)
}

func (m *model) overflow(p *packet) {
	if p.Number > 0 {
		m.stats.firstOverflow.CompareAndSwap(0, int64(p.At))
	}
	m.drop(p)
}

func (m *model) enqueue(p *packet, mark bool) {
	m.drain(p.At)
	path, size := m.path, int64(len(p.data))
	policed := path.Policer > 0
	if policed && !m.policer.admit(path, p.At, len(p.data)) ||
		!policed && m.queue.head != nil && m.waiting+size > path.Buffer {
		m.overflow(p)
		return
	}
	if (mark || path.MarkAbove > 0 && m.waiting > path.MarkAbove) && p.mark() && !p.Rival {
		m.stats.marked.Add(1)
	}
	switch {
	case policed:
		m.propagate(p, p.At)
		return
	case m.queue.head == nil:
		m.headDone = m.line.finish(path, p.At, size)
	default:
		m.waiting += size
	}
	m.queue.push(p)
}

// drain moves on what the bottleneck has sent by now. It keeps to its own schedule, not the caller's.
func (m *model) drain(now time.Duration) {
	for m.queue.head != nil && m.headDone <= now {
		m.propagate(m.queue.pop(), m.headDone)
		if next := m.queue.head; next != nil {
			raise(&m.stats.peakQueueDelay, m.headDone-next.At)
			m.waiting -= int64(len(next.data))
			m.headDone = m.line.finish(m.path, m.headDone, int64(len(next.data)))
		}
	}
}

func (m *model) propagate(p *packet, sent time.Duration) {
	m.lastData = max(m.lastData, sent+m.path.oneWayDelay(sent))
	p.due = m.lastData + p.late
	if p.late > 0 {
		m.lateData.insert(p)
	} else {
		m.data.push(p)
	}
}

func (m *model) sendBack(p *packet) {
	due := p.At + m.path.oneWayDelay(p.At) + m.jitter(p.At) + p.late
	if batch := m.path.Batch; batch > 0 {
		due = (due + batch - 1).Truncate(batch)
	}
	m.lastACK = max(m.lastACK, due)
	p.due = m.lastACK
	for behind := m.path.DivideACKs - 1; behind > 0 && p.Port != 0 && p.Payload == 0 && !p.SYN; behind-- {
		part := m.pool.copyOf(p.data, len(p.data))
		part.Segment, part.due = p.Segment, p.due
		part.setAck(p.Ack - uint32(behind))
		m.acks.push(part)
	}
	m.acks.push(p)
}

func (m *model) jitter(now time.Duration) (extra time.Duration) {
	path := m.path
	if path.Noise > 0 {
		extra += time.Duration(m.noiseRandom.Int64N(int64(path.Noise)))
	}
	if path.Swing > 0 {
		height := (1 + math.Sin(2*math.Pi*path.SwingHz*now.Seconds()+m.swingPhase)) / 2
		extra += time.Duration(height * float64(path.Swing))
	}
	for _, spike := range path.Spikes {
		if since := now - m.firstSYN; since >= spike.At && since < spike.At+spike.For {
			extra += spike.Add
		}
	}
	return extra
}

// setPath changes the path from now on.
func (m *model) setPath(now time.Duration, path *Path) {
	m.drain(now)
	if m.path.StallACKs && !path.StallACKs {
		for p := m.acks.head; p != nil; p = p.next {
			p.due = max(p.due, now)
		}
	}
	if len(path.RateTrace) != len(m.path.RateTrace) {
		m.line = transmitter{}
	}
	m.path = path
}

// earliest returns the list whose head arrives next, or nil.
func (m *model) earliest() (first *fifo) {
	for _, list := range [...]*fifo{&m.data, &m.lateData, &m.acks} {
		stalled := list == &m.acks && m.path.StallACKs
		if list.head != nil && !stalled && (first == nil || list.head.due < first.head.due) {
			first = list
		}
	}
	return first
}

// leave returns the next packet that is due by now, or nil. The caller recycles it.
func (m *model) leave(now time.Duration) *packet {
	m.drain(now)
	for {
		list := m.earliest()
		if list == nil || list.head.due > now {
			return nil
		}
		p := list.pop()
		if list != &m.acks || !m.path.Thin || !superseded(p) {
			return p
		}
		m.pool.recycle(p)
	}
}

// superseded reports whether a later packet of the same connection arrives together with a bare ACK.
func superseded(ack *packet) bool {
	if ack.Payload > 0 || ack.SYN {
		return false
	}
	for later := ack.next; later != nil && later.due == ack.due; later = later.next {
		if later.Port == ack.Port {
			return true
		}
	}
	return false
}

// nextDue returns a time before which leave has nothing.
func (m *model) nextDue() time.Duration {
	due := never
	if m.queue.head != nil {
		due = m.headDone + m.path.RTT/2
	}
	if list := m.earliest(); list != nil {
		due = min(due, list.head.due)
	}
	return due
}
