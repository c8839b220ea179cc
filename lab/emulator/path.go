// Package emulator joins two private network namespaces by an emulated network path.
//
//	                      cross traffic ─┐
//	sender ──TUN── loss, marks ─────── queue ─ rate ─ delay ─ batching ──TUN── receiver
//	       ──TUN───────────────────────── batching ─ jitter ─ delay ─────TUN──
//
// Packets pass through one thread of this process, so the kernel needs no netem. The namespaces and
// devices exist only as file descriptors, and vanish with the process however it ends. Any number of
// links can run at once. Making one takes CAP_SYS_ADMIN and CAP_NET_ADMIN.
package emulator

import (
	"cmp"
	"errors"
	"slices"
	"time"
)

// Path describes one bottleneck. Rate is required, unless there is a RateTrace; the rest may be zero.
//
// Scripted events apply to connections that are not rivals. Their data segments are numbered from 1
// as they are sent, retransmissions included, and their clock starts at the first SYN.
type Path struct {
	Rate   int64         // bits per second of IP packets; with a RateTrace, its mean
	RTT    time.Duration // without queueing or jitter, half in each direction
	Buffer int64         // bytes that may wait behind the packet being sent
	MTU    int           // 1500 if zero; fixed once the link is made
	Seed   uint64        // decides random loss, noise, cross traffic and the phase of the swing

	BufferPackets int           // if set, this many packets of any size may wait, whatever Buffer says
	Shaper        int64         // if set, the queue drains through a token bucket of this many bytes
	CoDel         CoDel         // if it has a target, it manages the queue
	DataBatch     time.Duration // data arrives only on multiples of this time
	Cross         []Cross

	// Steps change the rate. Like traces, they count from the time when the link was made.
	Steps      []Step        // in ascending order; Rate holds before the first
	StepPeriod time.Duration // if set, they repeat this often

	Policer   int64   // if set, a token bucket of this many bytes replaces the queue
	MarkAbove int64   // if set, ECN-capable packets that find more bytes queued are marked
	Loss      float64 // the chance that a data segment is lost
	Drop      []int   // the numbers of segments to lose
	Mark      []int   // the numbers of segments to mark with ECN
	Reorder   []Late

	// These delay ACKs, and keep their order.
	Noise   time.Duration // up to this much, drawn evenly for each ACK
	Swing   time.Duration // a sine of this size from peak to peak
	SwingHz float64
	Spikes  []Spike
	Batch   time.Duration // ACKs arrive only on multiples of this time
	Thin    bool          // of a batch, only each connection's newest ACK arrives

	DivideACKs int     // if above 1, each bare ACK arrives as this many, a byte apart
	Stretch    float64 // a plain ACK is lost unless it covers this share of what is in flight

	// These act in both directions.
	WiFi    []WiFi // in ascending order
	Outages []Outage
	// SYNProxy completes the handshake of a receiver that dials, and then repeats it next to the sender.
	SYNProxy bool

	// Branches are the paths of several receivers, told apart by [BranchPort]. This path is then their shared
	// uplink, of which only the bottleneck counts. Their number is fixed once the link is made.
	Branches []Path

	RateTrace  []time.Duration // ascending times at which 1500 bytes may leave; it loops after the last
	DelayTrace []time.Duration // extra delay in each direction, one for every DelaySlot; it loops

	BlackHole bool // everything that enters, either way, is lost
	StallACKs bool // ACKs are held until this is cleared

	// Filter sees every TCP packet as it enters, either way, on the emulator's thread. It must not block.
	Filter func(Segment) Action
	// Tap sees every IP packet as it leaves or reaches the sender, on the emulator's thread. It must not keep it.
	Tap func(at time.Time, packet []byte)
}

const firstBranchPort = 20000

// BranchPort returns the port to which a receiver binds to be behind a branch.
func BranchPort(branch int) uint16 { return uint16(firstBranchPort + branch) }

// DelaySlot is how long each entry of a delay trace lasts.
const DelaySlot = 10 * time.Millisecond

// CoDel drops packets that wait too long, as RFC 8289 describes.
type CoDel struct {
	Target   time.Duration
	Interval time.Duration // 100 ms if zero
}

// Step sets the rate from a time on. A rate of zero is an outage.
type Step struct {
	At   time.Duration
	Rate int64
}

// Cross is traffic that shares the bottleneck and ignores loss: full packets, at random times.
// Like traces, it counts from the time when the link was made.
type Cross struct {
	Rate    int64         // its mean, in bits per second
	At, For time.Duration // it never ends if For is zero
}

// Late lets later segments overtake one.
type Late struct {
	Segment int
	By      time.Duration
}

// Spike adds delay for a while.
type Spike struct {
	At, For, Add time.Duration
}

// WiFi sets the mean delay of a radio from a time on. It keeps the packets' order.
type WiFi struct{ At, Mean time.Duration }

// Outage loses every packet that enters for a while.
type Outage struct{ At, For time.Duration }

// Segment is what a filter learns of a packet.
type Segment struct {
	At         time.Duration // since the link was made
	FromSender bool
	Rival      bool
	Port       uint16 // the sender's, which tells dialled connections apart
	PeerPort   uint16 // the receiver's, which does so where the sender listens
	Number     int    // as in scripted events; 0 if it has none
	Seq, Ack   uint32
	Payload    int // bytes
	SYN        bool
}

// Action is what a filter does to a packet. The zero value lets it pass.
type Action struct {
	Drop  bool
	Mark  bool          // with ECN, if the packet is capable of it
	Delay time.Duration // data is overtaken meanwhile; later ACKs wait behind
}

// BDP returns the bytes that fill the path with nothing queued.
func (p *Path) BDP() int64 { return int64(float64(p.Rate) / 8 * p.RTT.Seconds()) }

// PacketSize returns the size of a full IP packet.
func (p *Path) PacketSize() int { return cmp.Or(p.MTU, 1500) }

// SendTime returns how long the bottleneck needs for bytes that all arrive at the given time,
// if they have it to themselves and find a shaper's bucket full.
func (p *Path) SendTime(at time.Duration, bytes int64) time.Duration {
	var line transmitter
	return line.finish(p, at, bytes) - at
}

func (p *Path) check() error {
	switch trace := p.RateTrace; {
	case len(trace) == 0 && p.Rate <= 0:
		return errors.New("a path needs a rate")
	case len(trace) > 0 && (!slices.IsSorted(trace) || trace[0] < 0 || trace[len(trace)-1] == 0):
		return errors.New("a rate trace must ascend, and end after time zero")
	case p.RTT < 0 || p.Buffer < 0 || p.Batch < 0 || p.Noise < 0,
		p.BufferPackets < 0 || p.Shaper < 0 || p.DataBatch < 0 || p.CoDel.Target < 0 || p.CoDel.Interval < 0 || p.StepPeriod < 0:
		return errors.New("a path's times and sizes cannot be negative")
	case len(trace) > 0 && (p.Shaper > 0 || len(p.Steps) > 0):
		return errors.New("a path with a rate trace can have neither a shaper nor steps")
	case p.Policer > 0 && (p.Shaper > 0 || p.CoDel.Target > 0):
		return errors.New("a policer has no queue for a shaper or CoDel")
	case slices.ContainsFunc(p.Cross, func(c Cross) bool { return c.Rate <= 0 || c.At < 0 || c.For < 0 }):
		return errors.New("cross traffic needs a rate, and its times cannot be negative")
	}
	for i := range p.Branches {
		if err := p.Branches[i].check(); err != nil {
			return err
		}
	}
	return p.checkSteps()
}

func (p *Path) oneWayDelay(at time.Duration) time.Duration {
	if len(p.DelayTrace) == 0 {
		return p.RTT / 2
	}
	return p.RTT/2 + p.DelayTrace[int(at/DelaySlot)%len(p.DelayTrace)]
}
