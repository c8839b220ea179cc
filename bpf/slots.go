package bpf

import "fmt"

// Histogram describes a distribution that the programs count.
type Histogram struct {
	Term
	// Unit is the base unit: "seconds", "bytes", "segments", "rounds" or "ratio".
	Unit string
	// Scale turns a stored value, bound or sum into the base unit.
	Scale float64
}

// LogScale is the fixed point of a histogram's log_sum, which adds up LogScale × log2(stored value),
// with 0 taken as 1. Its log_square_sum adds up the squares of the same terms.
const LogScale = 256

// Histograms returns the distributions. Each stores 32-bit values in the buckets of [Bounds].
func Histograms() []Histogram {
	const microsecond = 1e-6
	return []Histogram{
		{Term{"exit_window", "the congestion window with which flows left slow start"}, "segments", 1},
		{Term{"slow_start_time", "time from first using the window to the exit"}, "seconds", microsecond},
		{Term{"slow_start_rounds", "round trips from first using the window to the exit"}, "rounds", 1},
		{Term{"min_rtt", "the minimum RTT at the exit"}, "seconds", microsecond},
		{Term{"first_recovery", "bytes retransmitted by the end of a flow's first recovery"}, "bytes", 1},
		{Term{"exit_over_bdp", "the window at the exit over the BDP that the flow measured"}, "ratio", 1.0 / 64},
		{Term{"deliver_100kb", "time to deliver 100 kB, in a flow's first response of that size"}, "seconds", microsecond},
		{Term{"deliver_1mb", "time to deliver 1 MB, in a flow's first response of that size"}, "seconds", microsecond},
		{Term{"deliver_10mb", "time to deliver 10 MB, in a flow's first response of that size"}, "seconds", microsecond},
	}
}

// Bounds returns the inclusive upper bound of every bucket, in stored units:
// 0, 1, 2, 3, 4, 6, 8, 12, 16, 24 and so on up to 2³².
func Bounds() []uint64 {
	bounds := []uint64{0, 1, 2}
	for power := uint64(4); power <= 1<<32; power *= 2 {
		bounds = append(bounds, power/4*3, power)
	}
	return bounds
}

// Slots names each 64-bit word of a value of the counter maps, in order:
//
//	total.NAME, exit.NAME, verdict.NAME, failure.NAME, action.NAME
//	outcome.REASON.VERDICT the verdicts on the exits for each reason
//	live.PHASE             a gauge: add up the CPUs with wrap-around, and read it as signed
//	histogram.NAME.BOUND   one bucket, not cumulative
//	histogram.NAME.sum, histogram.NAME.log_sum, histogram.NAME.log_square_sum
func (a *Algorithm) Slots() []string {
	var slots []string
	add := func(group string, terms []Term) {
		for _, term := range terms {
			slots = append(slots, group+"."+term.Name)
		}
	}
	add("total", Totals())
	add("live", Phases())
	add("exit", Reasons())
	add("verdict", Verdicts())
	for _, reason := range Reasons() {
		add("outcome."+reason.Name, Verdicts())
	}
	add("failure", Failures())
	add("action", a.Actions)
	for _, histogram := range Histograms() {
		prefix := "histogram." + histogram.Name
		slots = append(slots, prefix+".sum", prefix+".log_sum", prefix+".log_square_sum")
		for _, bound := range Bounds() {
			slots = append(slots, fmt.Sprintf("%s.%d", prefix, bound))
		}
	}
	return slots
}
