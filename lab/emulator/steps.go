package emulator

import (
	"errors"
	"slices"
	"sort"
	"time"
)

func (p *Path) checkSteps() error {
	if len(p.Steps) == 0 {
		return nil
	}
	earliest := time.Duration(0)
	for _, step := range p.Steps {
		if step.At < earliest || step.Rate < 0 {
			return errors.New("steps must ascend in time, and cannot be negative")
		}
		earliest = step.At + 1
	}
	last := p.Steps[len(p.Steps)-1]
	switch {
	case p.StepPeriod > 0 && p.StepPeriod <= last.At:
		return errors.New("steps can repeat only after the last of them")
	case p.StepPeriod == 0 && last.Rate == 0,
		p.Steps[0].At == 0 && !slices.ContainsFunc(p.Steps, func(s Step) bool { return s.Rate > 0 }):
		return errors.New("steps cannot stop the path for ever")
	}
	return nil
}

// rateAt returns the rate in bytes per second at a time, and when it next changes.
func (p *Path) rateAt(at time.Duration) (rate float64, until time.Duration) {
	lap, bits, until := time.Duration(0), p.Rate, never
	if p.StepPeriod > 0 {
		lap = at.Truncate(p.StepPeriod)
		until = lap + p.StepPeriod
	}
	next := sort.Search(len(p.Steps), func(i int) bool { return lap+p.Steps[i].At > at })
	if next > 0 {
		bits = p.Steps[next-1].Rate
	}
	if next < len(p.Steps) {
		until = lap + p.Steps[next].At
	}
	return float64(bits) / 8, until
}

// sentBy returns when bytes have been sent, from start on.
func (p *Path) sentBy(start time.Duration, bytes float64) time.Duration {
	for {
		rate, until := p.rateAt(start)
		possible := rate * (until - start).Seconds()
		if rate > 0 && (bytes <= possible || until == never) {
			return start + time.Duration(bytes/rate*float64(time.Second))
		}
		start, bytes = until, bytes-possible
	}
}

// capacity returns how many bytes can be sent between two times. It stops counting once it has enough.
func (p *Path) capacity(from, to time.Duration, enough float64) (bytes float64) {
	for from < to && bytes < enough {
		rate, until := p.rateAt(from)
		bytes += rate * (min(until, to) - from).Seconds()
		from = until
	}
	return bytes
}
