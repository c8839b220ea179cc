package metrics

import (
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"ssctl/bpf"
	"ssctl/maps"
	"ssctl/maps/summary"
)

// countMetrics are the families that come from the kernel's slots.
type countMetrics struct {
	// totals and histograms go by their names in package bpf, and groups by the prefix of their slots.
	totals, groups map[string]*metric
	histograms     map[string]histogramMetric
	outcomes       *metric
}

type histogramMetric struct {
	*metric
	// bounds are in stored units.
	bounds []uint64
	// size is the value of that label, if the family has it.
	size string
}

// everyBound returns the kernel's bounds in a range, which rise by a third or a half.
func everyBound(least, most uint64) []uint64 {
	return slices.DeleteFunc(bpf.Bounds(), func(bound uint64) bool { return bound < least || bound > most })
}

// powers returns those of the kernel's bounds that rise by a power of 2 from least, itself one.
func powers(least, most, factor uint64) (bounds []uint64) {
	for bound := least; bound <= most; bound *= factor {
		bounds = append(bounds, bound)
	}
	return bounds
}

func newCountMetrics(c *catalogue, prefix string, labels ...string) countMetrics {
	add := func(kind kind, name, help string, more ...string) *metric {
		return c.add(kind, prefix+name, help, slices.Concat(labels, more)...)
	}
	var m countMetrics
	m.totals = map[string]*metric{
		"flows_started":          add(counter, "flows_started_total", "Connections that began with this congestion control."),
		"flows_resumed":          add(counter, "flows_resumed_total", "Returns to slow start, after an undone reduction, idleness or a rise in the path's rate."),
		"closed_in_slow_start":   add(counter, "flows_closed_in_slow_start_total", "Connections that ended before they left slow start."),
		"flows_closed":           add(counter, "flows_closed_total", "Connections that ended, or moved to another congestion control."),
		"handed_over":            add(counter, "flows_handed_over_total", "Closed flows that went on under the kernel's BBR. What they sent after that is in no count here."),
		"handed_over_full":       add(counter, "flows_handed_over_full_total", "Those of them whose path was full, so that BBR skipped its own start-up."),
		"retransmitting_flows":   add(counter, "flows_closed_with_retransmissions_total", "Closed flows that sent anything again."),
		"sent_bytes":             add(counter, "sent_bytes_total", "Bytes that the closed flows sent, retransmissions included."),
		"retransmitted_bytes":    add(counter, "retransmitted_bytes_total", "Bytes that the closed flows sent again."),
		"retransmitted_segments": add(counter, "retransmitted_segments_total", "Segments that the closed flows sent again."),
		"lossy_overshoots":       add(counter, "slow_start_lossy_overshoots_total", "Overshoots after which the flow had sent something again."),
	}
	m.outcomes = add(counter, "slow_start_outcomes_total", "The verdicts, by the reason for the exit too.", "reason", "verdict")
	m.groups = map[string]*metric{
		"live":    add(gauge, "flows", "Live flows.", "phase"),
		"exit":    add(counter, "slow_start_exits_total", "Exits from slow start.", "reason"),
		"verdict": add(counter, "slow_start_verdicts_total", "Exits, judged by their window over the BDP that the flow went on to measure.", "verdict"),
		"action":  add(counter, "actions_total", "Steps that the algorithm took, besides exits.", "action"),
		"failure": add(counter, "failures_total", "Failures inside the BPF programs. None of them stops a flow.", "failure"),
	}
	m.histograms = map[string]histogramMetric{
		"exit_window": {bounds: powers(8, 1<<16, 2),
			metric: add(histogram, "exit_window_segments", "The congestion window with which flows left slow start.")},
		"exit_over_bdp": {bounds: slices.Concat(powers(4, 16, 2), everyBound(24, 256), powers(512, 1024, 2)),
			metric: add(histogram, "exit_window_bdp_ratio", "The window at the exit over the measured BDP, where the verdict is known.")},
		"min_rtt": {bounds: powers(1<<7, 1<<20, 2),
			metric: add(histogram, "exit_min_rtt_seconds", "The minimum RTT at the exit.")},
		"slow_start_time": {bounds: powers(1<<10, 1<<24, 2),
			metric: add(histogram, "slow_start_duration_seconds", "Time from first using the window to the exit.")},
		"slow_start_rounds": {bounds: everyBound(0, 32),
			metric: add(histogram, "slow_start_rounds", "Round trips from first using the window to the exit.")},
		"first_recovery": {bounds: powers(1<<12, 1<<26, 4),
			metric: add(histogram, "first_recovery_retransmitted_bytes", "Bytes retransmitted by the end of a flow's first recovery.")},
	}
	// Congestion controls are compared by these, so the range of paths across the Internet gets every bound.
	delivery := add(histogram, "delivery_duration_seconds", "Time to deliver so many bytes, in a flow's first response that has them.", "size")
	m.histograms["deliver_100kb"] = histogramMetric{delivery, slices.Concat(powers(1<<8, 1<<12, 4), everyBound(1<<14, 1<<22)), "100kB"}
	m.histograms["deliver_1mb"] = histogramMetric{delivery, slices.Concat(powers(1<<9, 1<<13, 4), everyBound(1<<15, 1<<23)), "1MB"}
	m.histograms["deliver_10mb"] = histogramMetric{delivery, slices.Concat(powers(1<<11, 1<<15, 4), everyBound(1<<17, 1<<25)), "10MB"}
	return m
}

func (m countMetrics) send(s sink, counts maps.Counts) {
	for name, family := range m.totals {
		s.send(family, float64(counts["total."+name]))
	}
	for kind, family := range m.groups {
		s.sendEach(family, summary.Group(counts, kind))
	}
	for key, count := range summary.Group(counts, "outcome") {
		reason, verdict, _ := strings.Cut(key, ".")
		s.with(reason, verdict).send(m.outcomes, float64(count))
	}
	for _, definition := range bpf.Histograms() {
		if family, exported := m.histograms[definition.Name]; exported {
			family.send(s, summary.ReadHistogram(counts, definition))
		}
	}
}

func (m histogramMetric) send(s sink, h summary.Histogram) {
	if m.size != "" {
		s = s.with(m.size)
	}
	buckets := make(map[float64]uint64, len(m.bounds))
	for _, bound := range m.bounds {
		buckets[summary.InBaseUnit(h.Histogram, bound)] = h.AtMost(bound)
	}
	s.out <- prometheus.MustNewConstHistogram(m.desc, h.Count, h.Sum(), buckets, s.labels...)
}
