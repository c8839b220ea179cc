// Package report puts a comparison into tables, plain words and a page with plots.
package report

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"ssctl/internal/text/units"
	"ssctl/lab"
)

// Table is figures ready for reading. Each row starts with a congestion control.
type Table struct {
	Columns []Column
	Rows    [][]string
}

// Column is the head of a table's column.
type Column struct{ Title, Help string }

const absent = "-"

// pathColumn is left out where all its cells are absent.
type pathColumn struct {
	Column
	cell func(*lab.Result) string
}

var pathColumns = []pathColumn{
	{Column{"cc", "the congestion control"}, func(r *lab.Result) string { return r.CC }},
	{Column{"time", "the median, from the first byte written to the last one read, or how long a client program ran; ? marks a doubtful figure"}, timeCell},
	{Column{"p90", "the 90th percentile, from ten runs on"}, func(r *lab.Result) string {
		if len(r.Runs) < 10 {
			return absent
		}
		return span(r.Seconds.P90)
	}},
	{Column{"worst", "the slowest run"}, ofSeveral(func(r *lab.Result) float64 { return r.Seconds.Worst })},
	{Column{"spread", "the slowest run less the fastest"}, ofSeveral(func(r *lab.Result) float64 { return r.Seconds.Spread })},
	{Column{"on wire", "from the client program's first SYN to the last data that it got"}, ofExchange(span, func(e *lab.Exchange) float64 { return e.Seconds })},
	{Column{"sent", "bytes that the server program sent"}, ofExchange(size, func(e *lab.Exchange) float64 { return float64(e.Bytes) })},
	{Column{"× limit", "the time over the least that the path allows"}, func(r *lab.Result) string { return ratio(r.LimitRatio.Median) }},
	{Column{"resent", "bytes retransmitted"}, func(r *lab.Result) string { return size(r.RetransmittedBytes.Median) }},
	{Column{"RTOs", "retransmission timeouts"}, func(r *lab.Result) string { return units.Number(r.Timeouts.Median) }},
	{Column{"queue", "the longest wait at the bottleneck"}, func(r *lab.Result) string { return span(r.PeakQueueSeconds.Median) }},
	{Column{"exit", "why slow start ended, in the median run"}, exitCell},
	{Column{"at BDP", "the window then, over the flow's fair share of the bandwidth-delay product"}, ofExit(func(e *lab.Exit) string { return ratio(e.WindowBDP) })},
	{Column{"when", "early: before the path was full; on time: after that, and before any loss"}, ofExit(func(e *lab.Exit) string { return spaced(string(e.Timing)) })},
	{Column{"verdict", "how the flow judged its own exit, with the truth in brackets if it differs"}, ofExit(verdictCell)},
	{Column{"first", "the time of the first of the two transfers"}, median(span, func(r *lab.Run) float64 { return r.FirstTransferSeconds })},
	{Column{"fairness", "Jain's index: 1 if all flows had the same rate"}, median(ratio, func(r *lab.Run) float64 { return r.Fairness })},
	{Column{"rivals' rate", "the competing flows' rate over what it was before"}, ofRivals(units.Percent, func(h *lab.Harm) float64 { return h.RateShare })},
	{Column{"rivals resent", "segments that the competing flows retransmitted meanwhile"},
		ofRivals(units.Number, func(h *lab.Harm) float64 { return float64(h.RetransmittedSegments) })},
}

// PathTable has the medians on one path.
func PathTable(c *lab.Comparison, path string) Table {
	results := c.On(path)
	table := Table{Rows: make([][]string, len(results))}
	columns := pathColumns
	if i := slices.IndexFunc(c.Paths, func(p lab.PathInfo) bool { return p.Name == path && p.TimeLimitSeconds > 0 }); i >= 0 {
		columns = append(slices.Clone(columns), pathColumn{Column{"of time limit", "the handshake and the transfer, as a share of the path's time limit"},
			median(units.Percent, func(r *lab.Run) float64 { return (r.HandshakeSeconds + r.Seconds) / c.Paths[i].TimeLimitSeconds })})
	}
	for _, column := range columns {
		cells := make([]string, len(results))
		for i := range results {
			cells[i] = column.cell(&results[i])
		}
		if !slices.ContainsFunc(cells, func(cell string) bool { return cell != absent }) {
			continue
		}
		table.Columns = append(table.Columns, column.Column)
		for i, cell := range cells {
			table.Rows[i] = append(table.Rows[i], cell)
		}
	}
	return table
}

// SummaryTable has each congestion control's figures over all paths.
func SummaryTable(c *lab.Comparison) Table {
	table := Table{Columns: []Column{
		{"cc", "the congestion control"},
		{"× limit", "the geometric mean of the time over the least that each path allows"},
		{"of " + c.Summary[0].CC, "the same over the first row's"},
		{"segments resent", "the sum over all paths"},
		{"RTOs", "the sum of retransmission timeouts"},
	}}
	for _, s := range c.Summary {
		table.Rows = append(table.Rows, []string{
			s.CC, ratio(s.LimitRatio), ratio(s.LimitRatio / c.Summary[0].LimitRatio),
			fmt.Sprintf("%.0f", s.RetransmittedSegments), units.Number(s.Timeouts),
		})
	}
	return table
}

func timeCell(r *lab.Result) string {
	if r.Disturbed > 0 || r.Typical().Unfinished {
		return span(r.Seconds.Median) + "?"
	}
	return span(r.Seconds.Median)
}

func exitCell(r *lab.Result) string {
	if run := r.Typical(); len(run.Visits) > 0 || run.Exchange != nil {
		return absent
	}
	if exit := r.Typical().Exit; exit != nil {
		return spaced(exit.Reason)
	}
	return "none"
}

func verdictCell(e *lab.Exit) string {
	switch e.KernelVerdict {
	case "":
		return absent
	case e.TrueVerdict:
		return spaced(e.KernelVerdict)
	}
	return spaced(e.KernelVerdict + " (" + e.TrueVerdict + ")")
}

func ofSeveral(seconds func(*lab.Result) float64) func(*lab.Result) string {
	return func(r *lab.Result) string {
		if len(r.Runs) == 1 {
			return absent
		}
		return span(seconds(r))
	}
}

func ofExit(cell func(*lab.Exit) string) func(*lab.Result) string {
	return func(r *lab.Result) string {
		if exit := r.Typical().Exit; exit != nil {
			return cell(exit)
		}
		return absent
	}
}

// median is for a figure that is zero where it does not apply.
func median(format func(float64) string, figure func(*lab.Run) float64) func(*lab.Result) string {
	return func(r *lab.Result) string {
		if value := r.Stat(figure).Median; value != 0 {
			return format(value)
		}
		return absent
	}
}

func ofExchange(format func(float64) string, figure func(*lab.Exchange) float64) func(*lab.Result) string {
	return median(format, func(run *lab.Run) float64 { return figure(cmp.Or(run.Exchange, &lab.Exchange{})) })
}

func ofRivals(format func(float64) string, figure func(*lab.Harm) float64) func(*lab.Result) string {
	return func(r *lab.Result) string {
		if slices.ContainsFunc(r.Runs, func(run lab.Run) bool { return run.Rivals == nil }) {
			return absent
		}
		return format(r.Stat(func(run *lab.Run) float64 { return figure(run.Rivals) }).Median)
	}
}

// span leaves out what is finer than the lab can measure.
func span(seconds float64) string {
	return units.Duration(time.Duration(seconds * float64(time.Second)).Round(10 * time.Microsecond))
}
