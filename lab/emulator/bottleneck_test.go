package emulator

import (
	"math"
	"slices"
	"testing"
	"time"
)

func TestCoDelToleratesAnIntervalAndThenDropsEverFaster(t *testing.T) {
	path := slowPath()
	path.CoDel.Target = 5 * ms
	b := newBench(path)
	b.send(0, 330)
	var drops []time.Duration
	arrivals := b.finish(t)
	for i, a := range arrivals[1:] {
		if a.ID != arrivals[i].ID+1 {
			drops = append(drops, a.At-11*ms)
		}
	}
	// The delay reaches the target at 5 ms. The gaps are 100 ms over the roots of 1, 2, 3, each up to the next packet.
	if want := []time.Duration{105 * ms, 205 * ms, 276 * ms}; !slices.Equal(drops, want) {
		t.Errorf("drops at %v; want %v", drops, want)
	}
	if first := time.Duration(b.stats.firstOverflow.Load()); first != 105*ms || b.stats.dropped.Load() != 3 {
		t.Errorf("%d counted, the first at %v", b.stats.dropped.Load(), first)
	}
}

func TestCrossTrafficTakesItsRateWhileItLasts(t *testing.T) {
	path := slowPath()
	path.Cross = []Cross{{Rate: 3e6, At: time.Second, For: 4 * time.Second}, {Rate: 3e6, At: time.Second, For: 4 * time.Second}}
	path.Buffer = 1 << 30
	b := newBench(path)
	// These packets alone fill the line, so whatever the cross traffic sends stays in the queue as delay.
	for at := time.Duration(0); at < 7*time.Second; at += ms {
		b.send(at, 1)
	}
	var delays []time.Duration
	for p := b.leave(never); p != nil; p = b.leave(never) {
		delays = append(delays, p.due-p.At-11*ms)
	}
	if len(delays) != 7000 {
		t.Fatalf("%d packets arrived, of 7000", len(delays))
	}
	if before, after := delays[999], delays[5001]; before != 0 || math.Abs(after.Seconds()-2) > 0.15 || delays[6999] != after {
		t.Errorf("delays of %v before, %v after and %v at the end; want 0, and twice about 2 s", before, after, delays[6999])
	}
}

func TestSendTimeFollowsStepsAndTheShaper(t *testing.T) {
	stepped, shaped := slowPath(), slowPath()
	stepped.Steps, shaped.Shaper = []Step{{100 * ms, 120e6}}, 150e3
	if got := stepped.SendTime(50*ms, 225e3).Round(ms); got != 60*ms {
		t.Errorf("50 packets before a step and 100 after it take %v; want 60ms", got)
	}
	if got := shaped.SendTime(50*ms, 225e3).Round(ms); got != 50*ms {
		t.Errorf("50 packets more than the bucket take %v; want 50ms", got)
	}
}

func TestAPathThatCannotWorkIsRefused(t *testing.T) {
	for name, edit := range map[string]func(*Path){
		"steps out of order":           func(p *Path) { p.Steps = []Step{{2 * ms, 1e6}, {ms, 1e6}} },
		"an outage without end":        func(p *Path) { p.Steps = []Step{{ms, 0}} },
		"nothing but outages":          func(p *Path) { p.Steps, p.StepPeriod = []Step{{0, 0}}, ms },
		"a step beyond the period":     func(p *Path) { p.Steps, p.StepPeriod = []Step{{ms, 1e6}}, ms },
		"a shaper on a trace":          func(p *Path) { p.Shaper, p.RateTrace = 3000, []time.Duration{ms} },
		"CoDel without a queue":        func(p *Path) { p.Policer, p.CoDel.Target = 3000, ms },
		"cross traffic without a rate": func(p *Path) { p.Cross = []Cross{{}} },
	} {
		path := slowPath()
		edit(&path)
		if path.check() == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}
