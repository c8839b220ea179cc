package emulator

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// This is the Wi-Fi of C4's test suite: every packet waits its turn, and some are sent again and again.
const (
	turnSlot, meanTurns    = time.Millisecond, 1
	retrySlot, meanRetries = 7500 * time.Microsecond, 12
	// alwaysRetried is the mean delay, above that of the turns, at which the suite retries every packet.
	alwaysRetried = 84 * time.Millisecond
)

func (m *model) radioDelay(random *rand.Rand, now time.Duration) time.Duration {
	var mean time.Duration
	for _, step := range m.path.WiFi {
		if max(now-m.firstSYN, 0) >= step.At {
			mean = step.Mean
		}
	}
	if mean == 0 {
		return 0
	}
	delay := poisson(random, meanTurns, turnSlot)
	if random.Float64() < float64(mean-turnSlot)/float64(alwaysRetried) {
		delay += poisson(random, meanRetries, retrySlot)
	}
	return delay
}

func poisson(random *rand.Rand, mean float64, slot time.Duration) (delay time.Duration) {
	for product, least := random.Float64(), math.Exp(-mean); product > least; product *= random.Float64() {
		delay += slot
	}
	return delay
}

func (m *model) inOutage(now time.Duration) bool {
	since := now - m.firstSYN
	return slices.ContainsFunc(m.path.Outages, func(o Outage) bool { return since >= o.At && since < o.At+o.For })
}
