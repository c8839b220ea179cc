package emulator

import (
	"math/rand/v2"
	"slices"
	"time"
)

// crossCatchUp is the longest that the model leaves cross traffic unaccounted for.
const crossCatchUp = 5 * time.Millisecond

// crossTraffic draws the arrivals of a path's cross traffic: one Poisson process for each entry.
// Evenly spaced packets would fall into step with a drop-tail queue, and win or lose every free place.
type crossTraffic struct {
	random *rand.Rand
	filler []byte
	next   []time.Duration // for each entry
	due    time.Duration   // the earliest of them
}

func (c *crossTraffic) start(path *Path, now time.Duration) {
	c.filler, c.next, c.due = make([]byte, path.PacketSize()), make([]time.Duration, len(path.Cross)), never
	for i, cross := range path.Cross {
		c.next[i] = c.after(cross, max(now, cross.At))
		c.due = min(c.due, c.next[i])
	}
}

// advance moves on from the arrival that is due.
func (c *crossTraffic) advance(path *Path) {
	i := slices.Index(c.next, c.due)
	c.next[i] = c.after(path.Cross[i], c.due)
	c.due = slices.Min(c.next)
}

func (c *crossTraffic) after(cross Cross, last time.Duration) time.Duration {
	meanGap := float64(len(c.filler)) * 8 / float64(cross.Rate) * float64(time.Second)
	next := last + time.Duration(c.random.ExpFloat64()*meanGap)
	if cross.For > 0 && next >= cross.At+cross.For {
		return never
	}
	return next
}
