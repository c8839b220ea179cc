package emulator

import (
	"slices"
	"time"
)

// slotBytes is what one entry of a rate trace lets through.
const slotBytes = 1500

// transmitter works out when bytes have left the bottleneck, at its rate, through a shaper or by a trace.
type transmitter struct {
	used   int64 // bytes of the endlessly repeated trace that were spent or missed
	shaper bucket
}

func (t *transmitter) finish(path *Path, start time.Duration, bytes int64) time.Duration {
	trace := path.RateTrace
	switch {
	case path.Shaper > 0:
		return t.shaper.await(path, start, bytes)
	case len(trace) == 0:
		return path.sentBy(start, float64(bytes))
	}
	period, slots := trace[len(trace)-1], int64(len(trace))
	// A lap's last slots fall on the next lap's time zero, so that instant belongs to the earlier lap.
	lapStart := max(start-1, 0).Truncate(period)
	first, _ := slices.BinarySearch(trace, start-lapStart)
	t.used = max(t.used, (int64(lapStart/period)*slots+int64(first))*slotBytes) + bytes
	last := (t.used - 1) / slotBytes
	return time.Duration(last/slots)*period + trace[last%slots]
}

// bucket is a token bucket that fills at the path's rate. The zero value is full.
type bucket struct {
	spent float64 // bytes
	at    time.Duration
}

func (b *bucket) refill(path *Path, now time.Duration) {
	b.spent, b.at = max(0, b.spent-path.capacity(b.at, now, b.spent)), now
}

// admit is a policer: it takes the tokens if they are there.
func (b *bucket) admit(path *Path, now time.Duration, bytes int64) bool {
	b.refill(path, now)
	if b.spent+float64(bytes) > float64(path.Policer) {
		return false
	}
	b.spent += float64(bytes)
	return true
}

// await is a shaper: it takes the tokens, and returns when they are there.
func (b *bucket) await(path *Path, now time.Duration, bytes int64) time.Duration {
	b.refill(path, now)
	b.spent += float64(bytes)
	if lacking := b.spent - float64(path.Shaper); lacking > 0 {
		b.spent, b.at = float64(path.Shaper), path.sentBy(now, lacking)
	}
	return b.at
}
