package emulator

import (
	"slices"
	"time"
)

// slotBytes is what one entry of a rate trace lets through.
const slotBytes = 1500

// transmitter works out when bytes have left the bottleneck, at a steady rate or by a trace.
type transmitter struct {
	used int64 // bytes of the endlessly repeated trace that were spent or missed
}

func (t *transmitter) finish(path *Path, start time.Duration, bytes int64) time.Duration {
	trace := path.RateTrace
	if len(trace) == 0 {
		return start + time.Duration(float64(bytes)*8/float64(path.Rate)*float64(time.Second))
	}
	period, slots := trace[len(trace)-1], int64(len(trace))
	// A lap's last slots fall on the next lap's time zero, so that instant belongs to the earlier lap.
	lapStart := max(start-1, 0).Truncate(period)
	first, _ := slices.BinarySearch(trace, start-lapStart)
	t.used = max(t.used, (int64(lapStart/period)*slots+int64(first))*slotBytes) + bytes
	last := (t.used - 1) / slotBytes
	return time.Duration(last/slots)*period + trace[last%slots]
}

// bucket is a policer's token bucket. The zero value is full.
type bucket struct {
	spent float64
	at    time.Duration
}

func (b *bucket) admit(path *Path, now time.Duration, bytes int) bool {
	b.spent = max(0, b.spent-(now-b.at).Seconds()*float64(path.Rate)/8)
	b.at = now
	if b.spent+float64(bytes) > float64(path.Policer) {
		return false
	}
	b.spent += float64(bytes)
	return true
}
