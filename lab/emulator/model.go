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
	pool  *pool
	stats *counters

	// Loss and noise draw apart, so that the same segments are lost however the ACKs fall.
	lossRandom, noiseRandom *rand.Rand
	dataRadio, ackRadio     *rand.Rand
	swingPhase              float64

	firstSYN time.Duration
	segments int
	streams  map[[2]uint16]*stream // by ports

	bottleneck
	branches []*model

	data, lateData, acks fifo // under way
	lastData, lastACK    time.Duration
}

func newModel(path *Path, stats *counters) *model {
	m := &model{
		path: path, pool: &pool{}, stats: stats, firstSYN: never, streams: map[[2]uint16]*stream{},
		dataRadio:   rand.New(rand.NewPCG(path.Seed, 5)),
		ackRadio:    rand.New(rand.NewPCG(path.Seed, 6)),
		lossRandom:  rand.New(rand.NewPCG(path.Seed, 1)),
		noiseRandom: rand.New(rand.NewPCG(path.Seed, 2)),
		swingPhase:  rand.New(rand.NewPCG(path.Seed, 3)).Float64() * 2 * math.Pi,
	}
	m.cross.random = rand.New(rand.NewPCG(path.Seed, 4))
	m.cross.start(path, 0)
	for i := range path.Branches {
		m.branches = append(m.branches, newModel(&path.Branches[i], stats))
		m.branches[i].pool = m.pool
	}
	return m
}

// enter takes a packet from either end.
func (m *model) enter(now time.Duration, data []byte, fromSender bool) {
	p := m.pool.copyOf(data, m.path.PacketSize())
	p.At, p.FromSender = now, fromSender
	if p.parse(); !fromSender && m.branchOf(p) != nil {
		m.branchOf(p).take(p)
	} else {
		m.take(p)
	}
}

func (m *model) branchOf(p *packet) *model {
	if i := int(p.PeerPort) - firstBranchPort; i >= 0 && i < len(m.branches) {
		return m.branches[i]
	}
	return nil
}

func (m *model) take(p *packet) {
	var action Action
	if p.Port != 0 {
		action = m.actionFor(p)
	}
	p.late = action.Delay
	switch {
	case action.Drop || m.path.BlackHole || m.inOutage(p.At) || m.stretches(p):
		m.drop(p)
	case m.proxies(p):
		m.lateData.insert(p)
	case p.FromSender:
		m.drain(p.At)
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

func (m *model) propagate(p *packet, sent time.Duration) {
	if p.cross {
		m.pool.recycle(p)
		return
	}
	if branch := m.branchOf(p); branch != nil {
		p.At = sent
		branch.take(p)
		return
	}
	m.lastData = max(m.lastData, roundUp(sent+m.path.oneWayDelay(sent)+m.radioDelay(m.dataRadio, sent), m.path.DataBatch))
	p.due = m.lastData + p.late
	if p.Number > 0 && len(p.data) > smallPacket {
		raise(&m.stats.lastData, p.due)
	}
	if p.late > 0 {
		m.lateData.insert(p)
	} else {
		m.data.push(p)
	}
}

// roundUp returns the time of the next batch, if there are batches.
func roundUp(at, batch time.Duration) time.Duration {
	if batch == 0 {
		return at
	}
	return (at + batch - 1).Truncate(batch)
}

func (m *model) sendBack(p *packet) {
	due := p.At + m.path.oneWayDelay(p.At) + m.jitter(p.At) + m.radioDelay(m.ackRadio, p.At) + p.late
	m.lastACK = max(m.lastACK, roundUp(due, m.path.Batch))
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
	if !slices.Equal(path.Cross, m.path.Cross) {
		m.cross.start(path, now)
	}
	m.path = path
	for i, branch := range m.branches {
		branch.setPath(now, &path.Branches[i])
	}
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
	for _, branch := range m.branches {
		if p := branch.leave(now); p != nil {
			return p
		}
	}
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
		if later.Port == ack.Port && later.PeerPort == ack.PeerPort {
			return true
		}
	}
	return false
}

// nextDue returns a time before which leave has nothing.
func (m *model) nextDue() time.Duration {
	due := never
	if m.queue.head != nil {
		if due = m.headDone; m.branches == nil {
			due += m.path.RTT / 2
		}
	}
	if m.cross.due != never {
		// Nothing depends on this wake, but it keeps the work of catching up small.
		due = min(due, m.cross.due+crossCatchUp)
	}
	if list := m.earliest(); list != nil {
		due = min(due, list.head.due)
	}
	for _, branch := range m.branches {
		due = min(due, branch.nextDue())
	}
	return due
}
