package report

import (
	"encoding/csv"
	"io"
	"iter"
	"maps"
	"slices"
	"strconv"

	"ssctl/lab"
)

// WriteSamples writes the series of all flows as CSV, with a line for each sample. After the common columns comes
// one for each variable of any of the algorithms. What a flow does not have is empty.
func WriteSamples(w io.Writer, c *lab.Comparison) error {
	known := map[string]uint64{}
	for _, sample := range eachSample(c) {
		maps.Copy(known, sample.Variables)
	}
	variables, table := slices.Sorted(maps.Keys(known)), csv.NewWriter(w)
	heading := []string{"path", "cc", "run", "flow", "port", "seconds", "window", "in_flight", "ssthresh", "rtt_seconds",
		"pacing_bytes_per_second", "acked_bytes", "retransmitted_segments", "recovering", "phase"}
	for _, name := range variables {
		heading = append(heading, "variable."+name)
	}
	_ = table.Write(heading) // the writer keeps its first error
	for flow, s := range eachSample(c) {
		row := slices.Concat(flow, []string{
			inSeconds(s.Seconds), whole(s.Window), whole(s.InFlight), wholeIf(s.Threshold, s.Threshold > 0), inSeconds(s.RTTSeconds),
			whole(s.PacingRate), whole(s.BytesAcked), whole(s.Retransmitted), strconv.FormatBool(s.Recovering), s.Phase,
		})
		for _, name := range variables {
			value, has := s.Variables[name]
			row = append(row, wholeIf(value, has))
		}
		_ = table.Write(row)
	}
	table.Flush()
	return table.Error()
}

// eachSample yields each sample with the cells that name its flow.
func eachSample(c *lab.Comparison) iter.Seq2[[]string, lab.FlowSample] {
	return func(yield func([]string, lab.FlowSample) bool) {
		for _, result := range c.Results {
			for i, run := range result.Runs {
				for _, series := range run.Flows {
					flow := []string{result.Path, result.CC, strconv.Itoa(i + 1), strconv.Itoa(series.Flow), whole(series.Port)}
					if slices.ContainsFunc(series.Samples, func(s lab.FlowSample) bool { return !yield(flow, s) }) {
						return
					}
				}
			}
		}
	}
}

func inSeconds(seconds float64) string { return strconv.FormatFloat(seconds, 'f', 6, 64) }

func whole[T uint16 | uint32 | uint64](number T) string {
	return strconv.FormatUint(uint64(number), 10)
}

func wholeIf[T uint32 | uint64](number T, known bool) string {
	if !known {
		return ""
	}
	return whole(number)
}
