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

// mostWithin counts the largest burst.
func (d *departures) mostWithin(span time.Duration) (most int) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for first, at := range d.times {
		last, _ := slices.BinarySearch(d.times, at+span)
		most = max(most, last-first)
	}
	return most
}

func (d *departures) span() time.Duration {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	return d.times[len(d.times)-1] - d.times[0]
}

func (b *bed) record() *departures {
	kerneltest.RequireVirtualTime(b)
	sent := new(departures)
	b.change(func(p *emulator.Path) { p.Filter = sent.filter })
	return sent
}

const longRTT = 200 * ms

func TestAPacedFlowSendsItsFullFactorMoreInEachRTT(t *testing.T) {
	each(t, append(algorithms(), "hystartpp"), func(a *attempt, name string) {
		b := a.bed(name+" pacing=on", path(longRTT, 4000, 4000)) // glide takes a faster path for a token bucket
		b.enlargeReceiver()
		sent, f := b.record(), b.dial()
		end := time.Now().Add(4 * longRTT)
		f.stream(func(*unix.TCPInfo) bool { return time.Now().After(end) })
		ratio := sent.within(3*longRTT, 4*longRTT) / sent.within(2*longRTT, 3*longRTT)
		a.wantNear("the fourth RTT's segments over the third's", ratio, float64(get(bpf.Find(name)).Growth), 0.1)
	})
}

// Until data has been acknowledged the RTT is only the handshake's, which may be far too long.
func TestRapidStartsFirstFlightIsTenSegmentsAtOnceAndTenPaced(t *testing.T) {
	gaps := map[string]time.Duration{"handshake": ms, "data": longRTT / 20}
	each(t, keys(gaps), func(a *attempt, sample string) {
		b := a.bed("rapidstart pacing=off", longPath())
		f, gap := b.dial(), gaps[sample]
		if sample == "data" {
			f.send(100)
		}
		sent := b.record()
		f.send(40 * mss)
		atOnce, early, all := sent.within(0, gap/2), sent.within(0, 4*gap), sent.within(0, 12*gap)
		a.want(atOnce >= 10 && early <= 16 && all == 20 && sent.within(0, longRTT*9/10) == 20,
			"%.0f segments left at once, %.0f within %v, and %.0f within %v", atOnce, early, 4*gap, all, 12*gap)
	})
}

// An unpaced round queues half of itself. The round of 80 is the first that is large enough to be paced.
func TestPacingSparesTheQueueOnlyIfItIsOn(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	try(t, func(a *attempt) {
		const rtt, bdp = 100 * ms, 100
		queued, took := map[string]float64{}, map[string]float64{}
		for _, pacing := range []string{"on", "off"} {
			b := a.bed("hystartpp pacing="+pacing, path(rtt, bdp, 4*bdp))
			b.enlargeReceiver()
			took[pacing] = b.dial().send((10 + 20 + 40 + 80) * mss).Seconds()
			queued[pacing] = float64(get(b.Stats()).PeakQueueDelay) / float64(rtt) * bdp
		}
		a.wantNear("the queue in segments", queued["off"], 80/2, 0.12)
		a.want(queued["on"] <= queued["off"]/2, "pacing left a queue of %.1f segments", queued["on"])
		a.wantNear("the seconds with pacing", took["on"], took["off"], 0.01)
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
