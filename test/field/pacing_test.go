//go:build vm

//vm:virtualtime

package field_test

import (
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/lab/emulator"
)

// departures records when data segments enter the path.
type departures struct {
	mutex sync.Mutex
	times []time.Duration
}

func (d *departures) filter(segment emulator.Segment) emulator.Action {
	if segment.Number > 0 {
		d.mutex.Lock()
		defer d.mutex.Unlock()
		d.times = append(d.times, segment.At)
	}
	return emulator.Action{}
}

// within counts the segments that left in a span of time, which is measured from the first one.
func (d *departures) within(from, to time.Duration) float64 {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	first, _ := slices.BinarySearch(d.times, d.times[0]+from)
	last, _ := slices.BinarySearch(d.times, d.times[0]+to)
	return float64(last - first)
}

func (b *bed) record() *departures {
	kerneltest.RequireVirtualTime(b)
	sent := new(departures)
	b.change(func(p *emulator.Path) { p.Filter = sent.filter })
	return sent
}

// enlargeReceiver leaves the sender's buffer as it is. A stock receiver's window does not keep up with tripling.
func (b *bed) enlargeReceiver() {
	check(b.Receiver.Sysctl("net.ipv4.tcp_rmem", "4096 16000000 16000000"))
}

const longRTT = 200 * ms

func TestAPacedFlowSendsItsFullFactorMoreInEachRTT(t *testing.T) {
	each(t, append(algorithms(), "hystartpp"), func(a *attempt, name string) {
		b := a.bed(name+" pacing=on", longPath())
		b.enlargeReceiver()
		sent, f := b.record(), b.dial()
		end := time.Now().Add(4 * longRTT)
		f.stream(func(*unix.TCPInfo) bool { return time.Now().After(end) })
		ratio := sent.within(3*longRTT, 4*longRTT) / sent.within(2*longRTT, 3*longRTT)
		a.wantNear("the fourth RTT's segments over the third's", ratio, float64(get(bpf.Find(name)).Growth), 0.1)
	})
}

func TestRapidStartsFirstFlightIsTenSegmentsAtOnceAndTenPaced(t *testing.T) {
	try(t, func(a *attempt) {
		b := a.bed("rapidstart pacing=off", longPath())
		sent := b.record()
		b.dial().send(40 * mss)
		early, all := sent.within(0, longRTT/5), sent.within(0, longRTT*9/10)
		a.want(early >= 10 && early <= 16 && all == 20, "%.0f segments left in the first fifth of an RTT, and %.0f in all", early, all)
	})
}

func TestPacingSpreadsTheSecondFlightOnlyIfItIsOn(t *testing.T) {
	each(t, []string{"on", "off"}, func(a *attempt, pacing string) {
		b := a.bed("hystartpp pacing="+pacing, longPath())
		sent := b.record()
		b.dial().send(30 * mss)
		burst := sent.within(longRTT, longRTT*9/8)
		a.want((burst == 20) == (pacing == "off"), "%.0f of 20 segments left within an eighth of an RTT", burst)
	})
}

func TestAJumpIsSpreadOverAnRTTEvenWithPacingOff(t *testing.T) {
	try(t, func(a *attempt) {
		b := a.bed("classic resume=on", resumePath())
		b.learn(false)
		sent := b.record()
		b.dial().send(100 * mss)
		b.wantCount("action.resume_jump", 1)
		// The 18 segments that the first ACKs released count too, so the window is full at 165 ms.
		for from := 120 * ms; from <= 130*ms; from += 5 * ms {
			a.wantNear("the segments in a fifth of an RTT", sent.within(from, from+20*ms), resumeBDP/2/5, 0.25)
		}
	})
}
