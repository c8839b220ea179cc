package emulator

import (
	"cmp"
	"math"
	"time"
)

const (
	defaultCoDelInterval = 100 * time.Millisecond
	// codelMemory is for how many intervals the last drop rate is the best guess for the next.
	codelMemory = 16
)

// codel is the state of RFC 8289's controller.
type codel struct {
	tolerateUntil    time.Duration // when the delay will have been high for an interval; zero while it is low
	dropping         bool
	dropNext         time.Duration
	count, lastCount int
}

// drops decides on a packet that reaches the head of the queue, with so many bytes behind it.
func (c *codel) drops(path *Path, now, waited time.Duration, behind int64) bool {
	if path.CoDel.Target == 0 || waited < path.CoDel.Target || behind <= int64(path.PacketSize()) {
		c.tolerateUntil, c.dropping = 0, false
		return false
	}
	interval := cmp.Or(path.CoDel.Interval, defaultCoDelInterval)
	c.tolerateUntil = cmp.Or(c.tolerateUntil, now+interval)
	switch {
	case now < c.tolerateUntil, c.dropping && now < c.dropNext:
		return false
	case c.dropping:
		c.count++
	default:
		lastDrops := c.count - c.lastCount
		c.count = 1
		if lastDrops > 1 && now-c.dropNext < codelMemory*interval {
			c.count = lastDrops
		}
		c.dropping, c.dropNext, c.lastCount = true, now, c.count
	}
	c.dropNext += time.Duration(float64(interval) / math.Sqrt(float64(c.count)))
	return true
}
