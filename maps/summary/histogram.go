package summary

import (
	"math"
	"strconv"

	"ssctl/bpf"
	"ssctl/maps"
)

var bounds = bpf.Bounds()

// Histogram is one of the kernel's distributions.
type Histogram struct {
	bpf.Histogram
	Count uint64
	sum   uint64
	// buckets follows bounds, and is not cumulative.
	buckets []uint64
}

// ReadHistogram picks a distribution out of the counts.
func ReadHistogram(counts maps.Counts, definition bpf.Histogram) Histogram {
	prefix := "histogram." + definition.Name + "."
	h := Histogram{Histogram: definition, sum: counts[prefix+"sum"], buckets: make([]uint64, len(bounds))}
	for i, bound := range bounds {
		h.buckets[i] = counts[prefix+strconv.FormatUint(bound, 10)]
		h.Count += h.buckets[i]
	}
	return h
}

// NewHistogram takes the counts of the first of [bpf.Bounds], not cumulatively, and the values' sum.
func NewHistogram(definition bpf.Histogram, buckets []uint64, sum uint64) Histogram {
	h := Histogram{Histogram: definition, sum: sum, buckets: make([]uint64, len(bounds))}
	for _, count := range h.buckets[:copy(h.buckets, buckets)] {
		h.Count += count
	}
	return h
}

// InBaseUnit converts a stored value. Dividing keeps 1024 µs from becoming 0.0010239999 s.
func InBaseUnit(definition bpf.Histogram, stored uint64) float64 {
	return float64(stored) / math.Round(1/definition.Scale)
}

// Sum adds up the observed values, in the base unit.
func (h Histogram) Sum() float64 { return InBaseUnit(h.Histogram, h.sum) }

// AtMost counts the observations up to one of [bpf.Bounds].
func (h Histogram) AtMost(bound uint64) (count uint64) {
	for i := 0; i < len(bounds) && bounds[i] <= bound; i++ {
		count += h.buckets[i]
	}
	return count
}

// Quantile estimates, in the base unit, the value that a share of the observations do not exceed.
// It lies in the same bucket as the true one. Without observations it is 0.
func (h Histogram) Quantile(share float64) float64 {
	rank := math.Ceil(share * float64(h.Count))
	var below float64
	for i, count := range h.buckets {
		if below+float64(count) < rank {
			below += float64(count)
			continue
		}
		if i == 0 {
			break
		}
		low, high := bounds[i-1], bounds[i]
		estimate := low + uint64(math.Ceil((rank-below-0.5)/float64(count)*float64(high-low)))
		// If one bucket holds everything, the exact mean is the better guess.
		if mean := (h.sum + count/2) / count; count == h.Count && mean > low && mean <= high {
			estimate = mean
		}
		return InBaseUnit(h.Histogram, estimate)
	}
	return 0
}
