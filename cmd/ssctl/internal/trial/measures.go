package trial

import (
	"math"
	"slices"

	"ssctl/bpf"
	"ssctl/maps"
	"ssctl/maps/summary"
)

// Unit says what a measure's values are, and how two of them are compared.
type Unit string

// The units.
const (
	// Seconds is a geometric mean. Its difference is relative: -0.2 is a fifth less.
	Seconds Unit = "seconds"
	// Share is a fraction of flows. Its difference is absolute.
	Share Unit = "share"
	// Segments is a mean for each flow. Its difference is absolute.
	Segments Unit = "segments"
)

// observed is one arm's sample of a measure.
type observed struct {
	sample
	// evidence counts the flows that tell something about the mean.
	evidence float64
	p90      *float64
}

type measure struct {
	name, title   string
	unit          Unit
	lowerIsBetter bool
	observe       func(maps.Counts) observed
}

var measures = slices.Concat(
	delivery("100kb", "100 kB"), delivery("1mb", "1 MB"), delivery("10mb", "10 MB"),
	[]measure{
		{"slow_start_time", "time in slow start", Seconds, false, times("slow_start_time")},
		{"retransmitting_flows", "flows that retransmitted", Share, true, func(c maps.Counts) observed {
			return share(c["total.retransmitting_flows"], c["total.flows_closed"])
		}},
		{"retransmitted_segments", "retransmissions per flow", Segments, true, retransmissions},
		verdict("early", "early exits"), verdict("on_time", "exits on time"), verdict("overshoot", "overshooting exits"),
	},
)

const reachedPrefix = "reached_"

// delivery is a time, and the share of flows that were timed: if that differs, so do the flows behind the times.
func delivery(mark, size string) []measure {
	name := "deliver_" + mark
	return []measure{
		{name, "time to " + size, Seconds, true, times(name)},
		{reachedPrefix + mark, "flows timed to " + size, Share, false, func(c maps.Counts) observed {
			return share(histogram(c, name).Count, c["total.flows_started"])
		}},
	}
}

func histogram(c maps.Counts, name string) summary.Histogram {
	all := bpf.Histograms()
	return summary.ReadHistogram(c, all[slices.IndexFunc(all, func(h bpf.Histogram) bool { return h.Name == name })])
}

// times observes logarithms, whose sums the kernel keeps beside the buckets. So a few stalled
// flows do not decide the result, and the buckets' width does not blur it.
func times(name string) func(maps.Counts) observed {
	return func(c maps.Counts) observed {
		h := histogram(c, name)
		n, prefix := float64(h.Count), "histogram."+name
		o := observed{sample: sample{n, float64(c[prefix+".log_sum"]), float64(c[prefix+".log_square_sum"])}, evidence: n}
		if n > 0 {
			bounds := bpf.Bounds()
			bucket := slices.IndexFunc(bounds, func(bound uint64) bool { return 10*h.AtMost(bound) >= 9*h.Count })
			o.p90 = new(summary.InBaseUnit(h.Histogram, bounds[bucket]))
		}
		return o
	}
}

// share allows for counters that were read a moment apart.
func share(part, whole uint64) observed {
	cases := float64(min(part, whole))
	return observed{sample: sample{float64(whole), cases, cases}, evidence: float64(whole)}
}

func retransmissions(c maps.Counts) observed {
	return observed{
		sample:   sample{float64(c["total.flows_closed"]), float64(c["total.retransmitted_segments"]), float64(c["total.retransmitted_segments_squared"])},
		evidence: float64(min(c["total.retransmitting_flows"], c["total.flows_closed"])),
	}
}

func verdict(name, title string) measure {
	return measure{"verdict_" + name, title, Share, false, func(c maps.Counts) observed {
		return share(c["verdict."+name], summary.Sum(summary.Group(c, "verdict"))-c["verdict.unknown"])
	}}
}

func (m measure) value(s sample) float64 {
	const microsecond = 1e-6
	if m.unit == Seconds {
		return math.Exp2(s.mean()/bpf.LogScale) * microsecond
	}
	return s.mean()
}

func (m measure) difference(arm, baseline sample, alpha float64) interval {
	if m.unit == Share {
		return differenceOfShares(arm, baseline, alpha)
	}
	d := differenceOfMeans(arm, baseline, alpha)
	if m.unit == Segments {
		return d
	}
	// The kernel rounds each logarithm, so a difference of one step may be none.
	relative := func(steps float64) float64 { return math.Exp2(steps/bpf.LogScale) - 1 }
	return interval{relative(d.estimate), relative(d.low - 1), relative(d.high + 1)}
}
