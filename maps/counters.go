package maps

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"

	"ssctl/internal/linux/layout"
)

// ErrNoArm means that nothing counts under that number.
var ErrNoArm = errors.New("no such arm")

// Counts holds counters by the names of [ssctl/bpf.Algorithm.Slots], summed over all CPUs.
type Counts map[string]uint64

// Live returns how many flows are in a phase. CPUs are read one after another, so the sum can dip
// below zero for a moment; that reads as zero.
func (c Counts) Live(phase string) uint64 {
	return uint64(max(int64(c["live."+phase]), 0))
}

// Tally is the counter maps of one layout. Either map may be nil.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
type Tally struct {
	Counters, Arms *ebpf.Map
	// Slots names the words of a value.
	Slots []string
}

// Counters are everything that one registration has counted.
type Counters struct {
	all, arms sums
	baseline  Counts
}

// NewCounters adds up, by name, the maps of the current code and those of earlier layouts, into
// which older flows may still count.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func NewCounters(current Tally, retired ...Tally) *Counters {
	var all, arms []layout.Map
	for i, tally := range append([]Tally{current}, retired...) {
		schema := layout.Schema{Value: layout.Words(tally.Slots)}
		if tally.Counters != nil {
			all = append(all, layout.Map{Map: tally.Counters, Schema: schema})
		}
		if tally.Arms != nil { // A policy hands its connections to the current code.
			arms = append(arms, layout.Map{Map: tally.Arms, Schema: schema, Idle: i > 0})
		}
	}
	slots := layout.Words(current.Slots)
	return &Counters{all: newSums(slots, all), arms: newSums(slots, arms)}
}

// From returns counters whose [Counters.Read] leaves out what had been counted at the baseline.
func (c *Counters) From(baseline Counts) *Counters { return &Counters{c.all, c.arms, baseline} }

// Read returns every slot of the current code.
func (c *Counters) Read() (Counts, error) {
	counts, _, err := readCounts(c.all, 0)
	for slot, count := range counts {
		counts[slot] = count - min(count, c.baseline[slot])
	}
	return counts, err
}

// ReadArm returns what the flows of one arm have counted since [Counters.AddArm], or [ErrNoArm].
func (c *Counters) ReadArm(arm uint32) (Counts, error) {
	counts, found, err := readCounts(c.arms, arm)
	if err == nil && !found {
		return nil, fmt.Errorf("arm %d: %w", arm, ErrNoArm)
	}
	return counts, err
}

func readCounts(s sums, key uint32) (counts Counts, found bool, err error) {
	sum, err := s.read(key)
	if err != nil {
		return nil, false, fmt.Errorf("read the counters: %w", err)
	}
	if found = sum != nil; !found {
		sum = make([]byte, s.into.Size)
	}
	counts = make(Counts, len(s.into.Fields))
	for _, slot := range s.into.Fields {
		counts[slot.Name] = slot.Read(sum)
	}
	return counts, found, nil
}

// Arms returns the numbers of the arms that are being counted, in ascending order.
func (c *Counters) Arms() ([]uint32, error) {
	arms, err := c.arms.keys()
	if err != nil {
		return nil, fmt.Errorf("list the arms: %w", err)
	}
	return arms, nil
}

// AddArm starts counting the flows that carry this number. An arm that exists keeps its counts.
func (c *Counters) AddArm(arm uint32) error {
	if len(c.arms.generations) == 0 || c.arms.generations[0].Idle || arm == 0 {
		return fmt.Errorf("arm %d cannot be counted", arm)
	}
	if err := c.arms.add(arm); err != nil {
		return fmt.Errorf("add arm %d: %w", arm, err)
	}
	return nil
}

// RemoveArm forgets an arm, if it exists.
func (c *Counters) RemoveArm(arm uint32) error {
	if err := c.arms.remove(arm); err != nil {
		return fmt.Errorf("remove arm %d: %w", arm, err)
	}
	return nil
}
