package trial

import (
	"slices"

	"ssctl/bpf"
	"ssctl/maps"
	"ssctl/maps/period"
	"ssctl/maps/summary"
)

// startupMeasures are only in the JSON, for programs that were written against them. The timing of
// responses has one; the others come from the counters of ssctl's own algorithms.
var startupMeasures = slices.Concat(
	ofWholeFlows(slices.Concat(delivery("100kb", "100 kB"), delivery("1mb", "1 MB"), delivery("10mb", "10 MB"))),
	[]measure{
		{Measure: Measure{"slow_start_time", "time in slow start", Seconds}, observe: times("slow_start_time")},
		{Measure: Measure{"retransmitting_flows", "flows that retransmitted", Share}, lowerIsBetter: true, observe: retransmitting},
	},
	ofWholeFlows([]measure{
		{Measure: Measure{"retransmitted_segments", "retransmissions per flow", Segments}, lowerIsBetter: true, observe: retransmissions},
		verdict("early", "early exits"), verdict("on_time", "exits on time"), verdict("overshoot", "overshooting exits"),
	}),
)

// ofWholeFlows leaves out an arm that hands flows to BBR. Its counts end at the first loss, so it
// would seem to lose nothing, and only its luckiest flows would be timed.
func ofWholeFlows(measures []measure) []measure {
	for i, m := range measures {
		measures[i].observe = func(a *period.ArmReading) map[int]observed {
			if handsOver(a) {
				return nil
			}
			return m.observe(a)
		}
	}
	return measures
}

func handsOver(a *period.ArmReading) bool { return a.Counts["total.handed_over"] > 0 }

// delivery is a time, and the share of flows that were timed: if that differs, so do the flows behind the times.
func delivery(mark, size string) []measure {
	name := "deliver_" + mark
	return []measure{
		{Measure: Measure{name, "time to " + size, Seconds}, lowerIsBetter: true, observe: times(name)},
		{Measure: Measure{"reached_" + mark, "flows timed to " + size, Share}, observe: func(a *period.ArmReading) map[int]observed {
			return share(histogram(a.Counts, name).Count, a.Counts["total.flows_started"])
		}},
	}
}

func histogram(c maps.Counts, name string) summary.Histogram {
	all := bpf.Histograms()
	return summary.ReadHistogram(c, all[slices.IndexFunc(all, func(h bpf.Histogram) bool { return h.Name == name })])
}

// times observes logarithms, whose sums the kernel keeps beside the buckets. So a few stalled
// flows do not decide the result, and the buckets' width does not blur it.
func times(name string) func(*period.ArmReading) map[int]observed {
	return func(a *period.ArmReading) map[int]observed {
		if a.Counts == nil {
			return nil
		}
		n, prefix := float64(histogram(a.Counts, name).Count), "histogram."+name
		return map[int]observed{0: {sample: sample{n, float64(a.Counts[prefix+".log_sum"]), float64(a.Counts[prefix+".log_square_sum"])}, cases: n}}
	}
}

// p90 returns the upper bound of the bucket that holds that percentile.
func p90(c maps.Counts, name string) float64 {
	h, bounds := histogram(c, name), bpf.Bounds()
	bucket := slices.IndexFunc(bounds, func(bound uint64) bool { return float64(h.AtMost(bound)) >= 0.9*float64(h.Count) })
	return summary.InBaseUnit(h.Histogram, bounds[bucket])
}

func startupValues(readings []period.Reading, cc string, counts maps.Counts) map[string]Value {
	values := map[string]Value{}
	for _, m := range startupMeasures {
		value := m.value(readings, cc)
		if m.Unit == Seconds && value.Mean != nil {
			value.P90 = new(p90(counts, m.Name))
		}
		values[m.Name] = value
	}
	return values
}

// retransmitting follows a flow to its end, also under BBR.
func retransmitting(a *period.ArmReading) map[int]observed {
	var lossy int64
	for _, cell := range a.ByConnection {
		lossy += cell.Lossy
	}
	return share(uint64(max(lossy, 0)), uint64(answered(a)))
}

func retransmissions(a *period.ArmReading) map[int]observed {
	c := a.Counts
	return map[int]observed{0: {
		sample: sample{float64(c["total.flows_closed"]), float64(c["total.retransmitted_segments"]), float64(c["total.retransmitted_segments_squared"])},
		cases:  float64(min(c["total.retransmitting_flows"], c["total.flows_closed"])),
	}}
}

func verdict(name, title string) measure {
	return measure{Measure: Measure{"verdict_" + name, title, Share}, observe: func(a *period.ArmReading) map[int]observed {
		return share(a.Counts["verdict."+name], summary.Sum(summary.Group(a.Counts, "verdict"))-a.Counts["verdict.unknown"])
	}}
}
