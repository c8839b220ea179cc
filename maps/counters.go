package maps

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
)

const slotSize = 8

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
	tallies  []Tally
	baseline Counts
}

// NewCounters adds up, by name, the maps of the current code and those of earlier layouts, into
// which older flows may still count.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func NewCounters(current Tally, retired ...Tally) *Counters {
	return &Counters{tallies: append([]Tally{current}, retired...)}
}

// From returns counters whose [Counters.Read] leaves out what had been counted at the baseline.
func (c *Counters) From(baseline Counts) *Counters { return &Counters{c.tallies, baseline} }

// Read returns every slot of the current code.
func (c *Counters) Read() (Counts, error) {
	counts, _, err := c.sum(0, func(t Tally) *ebpf.Map { return t.Counters })
	for slot, count := range counts {
		counts[slot] = count - min(count, c.baseline[slot])
	}
	return counts, err
}

// ReadArm returns what the flows of one arm have counted since [Counters.AddArm], or [ErrNoArm].
func (c *Counters) ReadArm(arm uint32) (Counts, error) {
	counts, found, err := c.sum(arm, func(t Tally) *ebpf.Map { return t.Arms })
	if err == nil && !found {
		return nil, fmt.Errorf("arm %d: %w", arm, ErrNoArm)
	}
	return counts, err
}

func (c *Counters) sum(key uint32, pick func(Tally) *ebpf.Map) (counts Counts, found bool, err error) {
	counts = make(Counts, len(c.tallies[0].Slots))
	for _, slot := range c.tallies[0].Slots {
		counts[slot] = 0
	}
	for _, tally := range c.tallies {
		words, err := sumCPUs(pick(tally), key, len(tally.Slots))
		if err != nil {
			return nil, false, fmt.Errorf("read the counters: %w", err)
		}
		found = found || words != nil
		for i, word := range words {
			if before, current := counts[tally.Slots[i]]; current {
				counts[tally.Slots[i]] = before + word
			}
		}
	}
	return counts, found, nil
}

// sumCPUs returns nil if there is no such map or key.
func sumCPUs(m *ebpf.Map, key uint32, slots int) ([]uint64, error) {
	if m == nil {
		return nil, nil
	}
	if int(m.ValueSize()) != slots*slotSize {
		return nil, fmt.Errorf("%d slots do not fit a value of %d bytes", slots, m.ValueSize())
	}
	raw, err := m.LookupBytes(key)
	if raw == nil {
		return nil, err
	}
	words := make([]uint64, slots)
	for cpu := range slices.Chunk(raw, slots*slotSize) {
		for i := range words {
			words[i] += binary.NativeEndian.Uint64(cpu[i*slotSize:])
		}
	}
	return words, nil
}

// Arms returns the numbers of the arms that are being counted, in ascending order.
func (c *Counters) Arms() ([]uint32, error) {
	var arms []uint32
	for _, tally := range c.tallies {
		if tally.Arms == nil {
			continue
		}
		keys, err := keysOf(tally.Arms)
		if err != nil {
			return nil, fmt.Errorf("list the arms: %w", err)
		}
		for _, key := range keys {
			arms = append(arms, binary.NativeEndian.Uint32(key))
		}
	}
	slices.Sort(arms)
	return slices.Compact(arms), nil
}

// AddArm starts counting the flows that carry this number. An arm that exists keeps its counts.
func (c *Counters) AddArm(arm uint32) error {
	arms := c.tallies[0].Arms
	if arms == nil || arm == 0 {
		return fmt.Errorf("arm %d cannot be counted", arm)
	}
	if err := addZeroed(arms, arm); err != nil {
		return fmt.Errorf("add arm %d: %w", arm, err)
	}
	return nil
}

// RemoveArm forgets an arm, if it exists.
func (c *Counters) RemoveArm(arm uint32) error {
	for _, tally := range c.tallies {
		if tally.Arms == nil {
			continue
		}
		if err := tally.Arms.Delete(arm); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
			return fmt.Errorf("remove arm %d: %w", arm, err)
		}
	}
	return nil
}
