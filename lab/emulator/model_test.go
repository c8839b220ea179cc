package emulator

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"
)

const ms = time.Millisecond

// slowPath sends a full packet in 1 ms, and takes 10 ms each way.
func slowPath() Path { return Path{Rate: 12e6, RTT: 20 * ms, Buffer: 1 << 20} }

// bench drives a model by hand.
type bench struct {
	*model
	sent uint32
}

type arrival struct {
	ID     uint32 // counts from 1, in the order of sending
	At     time.Duration
	Marked bool
}

func newBench(path Path) *bench { return &bench{model: newModel(&path, &counters{})} }

func ipChecksum(header []byte) uint16 {
	var sum uint32
	for pair := range slices.Chunk(header[:ipv4Header], 2) {
		sum += uint32(binary.BigEndian.Uint16(pair))
	}
	sum = sum&0xffff + sum>>16
	return ^uint16(sum + sum>>16)
}

// tcpPacket is capable of ECN.
func tcpPacket(size int, id uint32, from, to uint16) []byte {
	ip := make([]byte, size)
	ip[0], ip[1] = 0x45, 0x02
	binary.BigEndian.PutUint32(ip[4:], id*2654435761) // so that checksums vary
	ip[9] = unix.IPPROTO_TCP
	binary.BigEndian.PutUint16(ip[10:], ipChecksum(ip))
	tcp := ip[ipv4Header:]
	binary.BigEndian.PutUint16(tcp, from)
	binary.BigEndian.PutUint16(tcp[2:], to)
	binary.BigEndian.PutUint32(tcp[4:], id)
	tcp[12] = 5 << 4
	return ip
}

const testPort = 40000

func (b *bench) sendTo(port uint16, at time.Duration, count int) {
	for range count {
		b.sent++
		b.enter(at, tcpPacket(1500, b.sent, testPort, port), true)
	}
}

func (b *bench) send(at time.Duration, count int) { b.sendTo(flowPort, at, count) }

func (b *bench) ack(times ...time.Duration) {
	for _, at := range times {
		b.sent++
		b.enter(at, tcpPacket(40, b.sent, flowPort, testPort), false)
	}
}

func (b *bench) flagged(at time.Duration, fromSender bool, flags byte, ack uint32) {
	b.sent++
	packet := tcpPacket(40, b.sent, flowPort, testPort)
	if fromSender {
		packet = tcpPacket(40, b.sent, testPort, flowPort)
	}
	packet[ipv4Header+13] = flags
	binary.BigEndian.PutUint32(packet[ipv4Header+8:], ack)
	b.enter(at, packet, fromSender)
}

func TestWiFiHasItsMeanDelayFromItsTimeOn(t *testing.T) {
	b := newBench(Path{Rate: 1e6, WiFi: []WiFi{{0, ms}, {time.Second, 7 * ms}}})
	b.firstSYN = 0
	// The suite's retries take 90 ms on average, where its formula counts 84.
	for at, want := range map[time.Duration]time.Duration{0: ms, time.Second: ms + 6*ms*90/84} {
		var sum time.Duration
		for range 100_000 {
			sum += b.radioDelay(b.dataRadio, at)
		}
		if mean := sum / 100_000; (mean - want).Abs() > want/30 {
			t.Errorf("at %v the mean is %v, want %v", at, mean, want)
		}
	}
}

// finish wakes only when the model asks for it, as the pump does.
func (b *bench) finish(t *testing.T) (arrivals []arrival) {
	for now := b.nextDue(); now != never; now = b.nextDue() {
		for p := b.leave(now); p != nil; p = b.leave(now) {
			if ipChecksum(p.data) != 0 || p.due != now {
				t.Errorf("packet %d, due at %v, left at %v with checksum %#x", p.Seq, p.due, now, ipChecksum(p.data))
			}
			arrivals = append(arrivals, arrival{p.Seq, now, p.data[1]&ecnBits == ecnBits})
		}
	}
	return arrivals
}

func TestPacketsArriveAsThePathSays(t *testing.T) {
	burst := func(count int) func(*bench) { return func(b *bench) { b.send(0, count) } }
	for name, c := range map[string]struct {
		edit    func(*Path)
		traffic func(*bench)
		want    []arrival
	}{
		"a burst is spaced at the rate": {func(*Path) {}, burst(3), []arrival{{1, 11 * ms, false}, {2, 12 * ms, false}, {3, 13 * ms, false}}},
		"an idle line saves no credit": {func(*Path) {}, func(b *bench) { b.send(0, 1); b.send(5*ms, 2) },
			[]arrival{{1, 11 * ms, false}, {2, 16 * ms, false}, {3, 17 * ms, false}}},
		"a full buffer drops the tail": {func(p *Path) { p.Buffer = 1500 }, func(b *bench) { b.send(0, 4); b.send(ms, 2) },
			[]arrival{{1, 11 * ms, false}, {2, 12 * ms, false}, {5, 13 * ms, false}}},
		"a policer passes its bucket at once, and then its rate": {func(p *Path) { p.Policer = 3000 }, func(b *bench) { b.send(0, 3); b.send(ms, 2) },
			[]arrival{{1, 10 * ms, false}, {2, 10 * ms, false}, {4, 11 * ms, false}}},
		"a shaper passes its bucket at once, and queues the rest": {func(p *Path) { p.Shaper, p.Buffer = 3000, 1500 }, burst(5),
			[]arrival{{1, 10 * ms, false}, {2, 10 * ms, false}, {3, 11 * ms, false}, {4, 12 * ms, false}}},
		"a shaper's bucket refills, up to its size": {func(p *Path) { p.Shaper = 3000 }, func(b *bench) { b.send(0, 2); b.send(9*ms, 3) },
			[]arrival{{1, 10 * ms, false}, {2, 10 * ms, false}, {3, 19 * ms, false}, {4, 19 * ms, false}, {5, 20 * ms, false}}},
		"a buffer in packets counts small ones in full": {func(p *Path) { p.BufferPackets = 2 },
			func(b *bench) {
				for id := range uint32(5) {
					b.enter(0, tcpPacket(150, id+1, testPort, flowPort), true)
				}
			},
			[]arrival{{1, 10*ms + ms/10, false}, {2, 10*ms + 2*ms/10, false}, {3, 10*ms + 3*ms/10, false}}},
		"a step takes hold within a packet": {func(p *Path) { p.Steps = []Step{{ms + ms/2, 6e6}} }, burst(3),
			[]arrival{{1, 11 * ms, false}, {2, 12*ms + ms/2, false}, {3, 14*ms + ms/2, false}}},
		"steps repeat, outages included": {func(p *Path) { p.Steps, p.StepPeriod = []Step{{2 * ms, 0}}, 10*ms }, burst(5),
			[]arrival{{1, 11 * ms, false}, {2, 12 * ms, false}, {3, 21 * ms, false}, {4, 22 * ms, false}, {5, 31 * ms, false}}},
		"a policer's tokens follow the steps": {func(p *Path) { p.Policer, p.Steps = 1500, []Step{{0, 6e6}} },
			func(b *bench) { b.send(0, 1); b.send(ms, 1); b.send(2*ms, 1) },
			[]arrival{{1, 10 * ms, false}, {3, 12 * ms, false}}},
		"data comes in batches": {func(p *Path) { p.DataBatch = 4 * ms }, burst(3),
			[]arrival{{1, 12 * ms, false}, {2, 12 * ms, false}, {3, 16 * ms, false}}},
		"a queue above the threshold marks": {func(p *Path) { p.MarkAbove = 1000 }, burst(3),
			[]arrival{{1, 11 * ms, false}, {2, 12 * ms, false}, {3, 13 * ms, true}}},
		"a script drops and marks": {func(p *Path) { p.Drop, p.Mark = []int{1}, []int{3} }, burst(3),
			[]arrival{{2, 11 * ms, false}, {3, 12 * ms, true}}},
		"a script passes rivals by": {func(p *Path) { p.Drop = []int{1} }, func(b *bench) { b.sendTo(rivalPort, 0, 1); b.send(0, 1) },
			[]arrival{{1, 11 * ms, false}}},
		"a late segment is overtaken": {func(p *Path) { p.Reorder = []Late{{1, 5 * ms}} }, burst(2),
			[]arrival{{2, 12 * ms, false}, {1, 16 * ms, false}}},
		"an outage loses what enters it, either way": {func(p *Path) { p.Outages = []Outage{{2 * ms, 2 * ms}} },
			func(b *bench) { b.firstSYN = 0; b.send(ms, 1); b.send(2*ms, 1); b.ack(3*ms, 4*ms) },
			[]arrival{{1, 12 * ms, false}, {4, 14 * ms, false}}},
		"branches share their uplink, and each has its own delay": {
			func(p *Path) { p.Branches = []Path{slowPath(), {Rate: 6e6, RTT: 4 * ms}} },
			func(b *bench) {
				b.sendTo(BranchPort(0), 0, 1)
				b.sendTo(BranchPort(1), 0, 1)
				b.enter(0, tcpPacket(40, 3, BranchPort(1), testPort), false)
			},
			[]arrival{{3, 2 * ms, false}, {2, 6 * ms, false}, {1, 12 * ms, false}}},
		"a SYN proxy hides the round trip from the sender alone": {func(p *Path) { p.SYNProxy = true },
			func(b *bench) {
				b.flagged(0, false, tcpSYN, 0)
				b.flagged(20*ms, true, tcpSYN|tcpACK, 0)
				b.ack(21*ms, 22*ms)
			},
			[]arrival{{1, 20 * ms, false}, {2, 20*ms + ms/10, false}, {3, 21*ms + ms/10, false}, {4, 32 * ms, false}}},
		"a stretched ACK covers its share of the flight": {func(p *Path) { p.Stretch = 0.5 },
			func(b *bench) {
				b.send(0, 1) // 1460 bytes from 1 on
				for _, ack := range []uint32{700, 800, 1100, 1461} {
					b.flagged(20*ms, false, tcpACK, ack)
				}
			},
			[]arrival{{1, 11 * ms, false}, {3, 30 * ms, false}, {5, 30 * ms, false}}},
		"ACKs come in batches": {func(p *Path) { p.Batch = 8 * ms }, func(b *bench) { b.ack(0, 6*ms, 7*ms) },
			[]arrival{{1, 16 * ms, false}, {2, 16 * ms, false}, {3, 24 * ms, false}}},
		"thinning keeps a batch's newest": {func(p *Path) { p.Batch, p.Thin = 8*ms, true }, func(b *bench) { b.ack(0, 6*ms, 7*ms) },
			[]arrival{{2, 16 * ms, false}, {3, 24 * ms, false}}},
		"thinning tells a server's connections apart": {func(p *Path) { p.Batch, p.Thin = 8*ms, true },
			func(b *bench) {
				b.enter(0, tcpPacket(40, 1, testPort, 443), false)
				b.enter(0, tcpPacket(40, 2, testPort+1, 443), false)
			},
			[]arrival{{1, 16 * ms, false}, {2, 16 * ms, false}}},
		"a spike counts from the SYN, and keeps the order": {
			func(p *Path) { p.Spikes = []Spike{{At: 5 * ms, For: 2 * ms, Add: 30 * ms}} },
			func(b *bench) { b.firstSYN = 100 * ms; b.ack(104*ms, 105*ms, 107*ms, 140*ms) },
			[]arrival{{1, 114 * ms, false}, {2, 145 * ms, false}, {3, 145 * ms, false}, {4, 150 * ms, false}}},
		"a rate trace loops": {func(p *Path) { p.RateTrace = []time.Duration{2 * ms, 2 * ms, 7 * ms} }, burst(4),
			[]arrival{{1, 12 * ms, false}, {2, 12 * ms, false}, {3, 17 * ms, false}, {4, 19 * ms, false}}},
		"a trace's unused slots are gone": {func(p *Path) { p.RateTrace = []time.Duration{2 * ms, 2 * ms, 7 * ms} }, func(b *bench) { b.send(3*ms, 1) },
			[]arrival{{1, 17 * ms, false}}},
		"a delay trace loops": {func(p *Path) { p.DelayTrace = []time.Duration{0, 3 * ms} }, func(b *bench) { b.ack(0, 10*ms, 20*ms) },
			[]arrival{{1, 10 * ms, false}, {2, 23 * ms, false}, {3, 30 * ms, false}}},
	} {
		t.Run(name, func(t *testing.T) {
			path := slowPath()
			c.edit(&path)
			b := newBench(path)
			c.traffic(b)
			if diff := cmp.Diff(c.want, b.finish(t)); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
		})
	}
}

func TestJitterSpansItsStatedSize(t *testing.T) {
	for name, edit := range map[string]func(*Path){
		"noise": func(p *Path) { p.Noise = 4 * ms },
		"swing": func(p *Path) { p.Swing, p.SwingHz = 4*ms, 1 },
	} {
		path := slowPath()
		edit(&path)
		b := newBench(path)
		for i := range 500 {
			b.ack(time.Duration(i) * 10 * ms)
		}
		var extra []time.Duration
		for i, a := range b.finish(t) {
			extra = append(extra, a.At-time.Duration(i+1)*10*ms)
		}
		if least, most := slices.Min(extra), slices.Max(extra); least < 0 || least > ms/10 || most > 4*ms || most < 4*ms-ms/10 {
			t.Errorf("%s of 4 ms added from %v to %v", name, least, most)
		}
	}
}

func TestTheSeedAloneDecidesRandomLoss(t *testing.T) {
	survivors := func(seed uint64, acks int) (ids []uint32) {
		path := slowPath()
		path.Loss, path.Noise, path.Seed, path.Buffer = 0.1, ms, seed, 1<<30
		b := newBench(path)
		for range acks {
			b.jitter(0)
		}
		b.send(0, 5000)
		for _, a := range b.finish(t) {
			ids = append(ids, a.ID)
		}
		return ids
	}
	first := survivors(1, 0)
	if lost := 5000 - len(first); lost < 430 || lost > 570 {
		t.Errorf("10 %% loss took %d of 5000", lost)
	}
	if !slices.Equal(first, survivors(1, 77)) || slices.Equal(first, survivors(2, 0)) {
		t.Error("the same seed must lose the same segments, and another seed others")
	}
}

func TestTheBottleneckAgreesWithAQueueWorkedOutByHand(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		path := slowPath()
		room := rapid.IntRange(0, 20).Draw(t, "packets of buffer")
		path.Buffer, path.MarkAbove = int64(room)*1500, 1
		b := newBench(path)
		var want []arrival
		var now, free time.Duration
		for _, gap := range rapid.SliceOf(rapid.IntRange(0, 6)).Draw(t, "gaps") {
			now += time.Duration(gap) * ms / 4
			b.send(now, 1)
			if ahead := int((max(free-now, 0) + ms - 1) / ms); ahead <= room {
				free = max(free, now) + ms
				want = append(want, arrival{b.sent, free + 10*ms, ahead > 1})
			}
		}
		var got []arrival
		for p := b.leave(never); p != nil; p = b.leave(never) {
			if ipChecksum(p.data) != 0 {
				t.Errorf("packet %d has a wrong checksum", p.Seq)
			}
			got = append(got, arrival{p.Seq, p.due, p.data[1]&ecnBits == ecnBits})
		}
		if dropped := b.stats.dropped.Load(); !slices.Equal(got, want) || int(dropped) != int(b.sent)-len(want) {
			t.Errorf("got %v with %d dropped; want %v", got, dropped, want)
		}
	})
}

func TestMovingPacketsAllocatesNothing(t *testing.T) {
	path := slowPath()
	path.Rate, path.Cross, path.CoDel.Target = 24e6, []Cross{{Rate: 1e6}}, 5*ms
	b, data := newBench(path), tcpPacket(1500, 1, testPort, flowPort)
	var now time.Duration
	thousand := func() {
		for range 1000 {
			now += ms
			b.enter(now, data, true)
			for p := b.leave(now); p != nil; p = b.leave(now) {
				b.pool.recycle(p)
			}
		}
	}
	if allocations := testing.AllocsPerRun(10, thousand); allocations != 0 {
		t.Errorf("%v allocations for 1000 packets", allocations)
	}
}
