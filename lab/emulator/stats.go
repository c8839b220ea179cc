package emulator

import (
	"sync/atomic"
	"time"
)

// Stats is what the link saw since it was made, or since [Link.ResetStats].
type Stats struct {
	Dropped, Marked int64     // data segments, rivals' excepted
	FirstOverflow   time.Time // when the buffer, CoDel or the policer first dropped one of them; zero if never
	PeakQueueDelay  time.Duration
	// LastData is when the last of them arrives; zero if none does. Packets of up to 128 bytes, such as those
	// that end a TLS session, do not count.
	LastData time.Time

	// These two are the machine's faults, not the path's.
	Lateness time.Duration // the furthest that the emulator fell behind
	Spilled  int64         // packets lost between the kernel and the emulator, ever
}

type counters struct {
	dropped, marked, spilled                atomic.Int64
	firstOverflow, peakQueueDelay, lateness atomic.Int64 // nanoseconds
	lastData                                atomic.Int64
}

func raise(peak *atomic.Int64, value time.Duration) {
	if int64(value) > peak.Load() {
		peak.Store(int64(value))
	}
}

// Stats returns the link's counts.
func (l *Link) Stats() (Stats, error) {
	c := &l.stats
	stats := Stats{
		Dropped: c.dropped.Load(), Marked: c.marked.Load(), Spilled: c.spilled.Load(),
		PeakQueueDelay: time.Duration(c.peakQueueDelay.Load()), Lateness: l.Lateness(),
	}
	if at := c.firstOverflow.Load(); at != 0 {
		stats.FirstOverflow = l.made.Add(time.Duration(at))
	}
	if at := c.lastData.Load(); at != 0 {
		stats.LastData = l.made.Add(time.Duration(at))
	}
	for _, ns := range []*Namespace{l.Sender, l.Receiver} {
		drops, err := deviceDrops(ns)
		if err != nil {
			return Stats{}, err
		}
		stats.Spilled += drops
	}
	return stats, nil
}

// Lateness is [Stats].Lateness, without a call to the kernel.
func (l *Link) Lateness() time.Duration { return time.Duration(l.stats.lateness.Load()) }

// ResetStats starts the counts afresh.
func (l *Link) ResetStats() {
	c := &l.stats
	for _, counter := range []*atomic.Int64{&c.dropped, &c.marked, &c.firstOverflow, &c.peakQueueDelay, &c.lateness, &c.lastData} {
		counter.Store(0)
	}
}
