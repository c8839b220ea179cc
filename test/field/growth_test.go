package field_test

import (
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/lab/emulator"
)

// wantGrowth streams until some segments are delivered, and checks that each has added its share to the window.
func (f *flow) wantGrowth(factor float64, segments uint32) {
	var last *unix.TCPInfo
	f.stream(func(info *unix.TCPInfo) bool {
		last = info
		return info.Delivered >= segments
	})
	want := (factor - 1) * float64(10+last.Delivered)
	f.want(float64(last.Snd_cwnd) >= 0.9*want, "a window of %d after %d segments; want %.0f", last.Snd_cwnd, last.Delivered, want)
}

// enlargeReceiver leaves the sender's buffer as it is. A stock receiver's window does not keep up with tripling.
func (b *bed) enlargeReceiver() {
	check(b.Receiver.Sysctl("net.ipv4.tcp_rmem", "4096 16000000 16000000"))
}

//vm:virtualtime
func TestAPacedBulkFlowAtLeastDoublesWithStockBuffers(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		b := a.bed(name+" pacing=on", longPath())
		if !virtualTime() { // a reader that has to wait for a CPU keeps its window small
			b.enlargeReceiver()
		}
		b.dial().wantGrowth(2, 150)
	})
}

func TestAnApplicationsOwnPacingOutlastsStartUp(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		const limit = 200_000
		path := emptyPath()
		path.Drop = []int{15}
		f := a.bed(name+" pacing=on", path).dialWith(emulator.Flow{PrepareSender: setOption(unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, limit)})
		took := f.send(60 * mss)
		a.want(took > 45*mss*time.Second/limit, "60 segments took only %v", took)
		check(f.Close())
		rate := f.report("close").PacingRate
		a.want(rate > 0 && rate <= limit, "the flow ended with a pacing rate of %d", rate)
	})
}

// largestACK finds the most that one ACK of a path's only connection has acknowledged.
type largestACK struct {
	last  uint32
	bytes atomic.Uint32
}

func (l *largestACK) filter(segment emulator.Segment) emulator.Action {
	if !segment.FromSender {
		if !segment.SYN && int32(segment.Ack-l.last) > int32(l.bytes.Load()) {
			l.bytes.Store(segment.Ack - l.last)
		}
		l.last = segment.Ack
	}
	return emulator.Action{}
}

//vm:virtualtime
func TestAWindowThatIsNotUsedDoesNotGrow(t *testing.T) {
	each(t, pairs("trickle", "small receiver"), func(a *attempt, pair string) {
		name, limit := split(pair)
		b := a.bed(name, path(40*ms, 8000, 8000))
		var f *flow
		var acks largestACK
		b.change(func(p *emulator.Path) { p.Filter = acks.filter })
		segmentBytes := float64(mss)
		largestFlight := 10.0 // five writes of two segments
		if limit == "trickle" {
			f, segmentBytes = b.dial(), 1000
			for range 30 {
				get(f.Sender.Write(make([]byte, 2000)))
				largestFlight = max(largestFlight, float64(f.info().Unacked))
				time.Sleep(10 * ms)
			}
		} else {
			// The kernel doubles this, and offers no more than it has.
			f = b.dialWith(emulator.Flow{PrepareReceiver: setOption(unix.SOL_SOCKET, unix.SO_RCVBUF, 16_000)})
			f.send(120 * mss)
			largestFlight = 32_000 / mss
		}
		// As in Linux, a window below twice the flight may grow by all that an ACK acknowledges.
		most := max(float64(get(bpf.Find(name)).Growth)*largestFlight, 2*largestFlight+float64(acks.bytes.Load())/segmentBytes)
		cwnd := float64(f.info().Snd_cwnd)
		a.want(cwnd <= most, "a window of %.0f for flights of %.0f", cwnd, largestFlight)
	})
}

func TestSearchTakesNoTrickleBetweenBurstsForAFullPath(t *testing.T) {
	each(t, []string{"search version=2", "search version=4", "rapidstart exit=search"}, func(a *attempt, words string) {
		f := a.bed(words, path(50*ms, 10_000, 10_000)).dial()
		for range 4 {
			for range 3 {
				f.send(100 * mss)
			}
			for range 2 {
				f.send(1000)
			}
		}
		f.wantCount("exit.", 0)
	})
}
