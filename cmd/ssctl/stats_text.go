package main

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"ssctl/bpf"
	"ssctl/internal/text/units"
	"ssctl/maps/summary"
)

// statsSheet has a column for each congestion control.
type statsSheet struct{ sideBySide[summary.Summary] }

func statsTable(summaries []summary.Summary) *table {
	sheet := statsSheet{sideBySide[summary.Summary]{items: summaries}}
	sheet.row("", func(s summary.Summary) string {
		if s.CC == s.Algorithm {
			return s.CC
		}
		return s.CC + " (" + s.Algorithm + ")"
	})
	sheet.flows()
	sheet.group("Exits by reason", bpf.Reasons(), true, func(s summary.Summary) map[string]uint64 { return s.Exits })
	sheet.group("Verdicts", bpf.Verdicts(), true, func(s summary.Summary) map[string]uint64 { return s.Verdicts })
	sheet.outcomes()
	sheet.distributions()
	sheet.group("Actions", nil, false, func(s summary.Summary) map[string]uint64 { return s.Actions })
	sheet.group("Failures", bpf.Failures(), false, func(s summary.Summary) map[string]uint64 { return s.Failures })
	return &sheet.table
}

// heading has empty cells, so that the columns stay aligned across it.
func (sheet *statsSheet) heading(title string) {
	sheet.row(title, func(summary.Summary) string { return "" })
}

func withShare(count, whole uint64) string {
	if count == 0 || whole == 0 {
		return strconv.FormatUint(count, 10)
	}
	return fmt.Sprintf("%d (%s%%)", count, units.Number(100*float64(count)/float64(whole)))
}

// flows comes first because most flows never leave slow start, which shares of exits would hide.
func (sheet *statsSheet) flows() {
	fate := func(label string, count func(summary.Summary) uint64) {
		sheet.row(label, func(s summary.Summary) string {
			return withShare(count(s), summary.Sum(s.Exits)+s.Totals["closed_in_slow_start"]+s.InSlowStart)
		})
	}
	sheet.heading("Flows")
	sheet.row("  started", func(s summary.Summary) string { return withShare(s.Totals["flows_started"], 0) })
	sheet.row("  returned to slow start", func(s summary.Summary) string { return withShare(s.Totals["flows_resumed"], 0) })
	fate("  left slow start", func(s summary.Summary) uint64 { return summary.Sum(s.Exits) })
	fate("  closed in slow start", func(s summary.Summary) uint64 { return s.Totals["closed_in_slow_start"] })
	fate("  still in slow start", func(s summary.Summary) uint64 { return s.InSlowStart })
	if slices.ContainsFunc(sheet.items, handsOver) {
		sheet.row("  handed over to BBR", func(s summary.Summary) string { return withShare(s.Totals["handed_over"], s.Totals["flows_started"]) })
		sheet.row("    on a full path", func(s summary.Summary) string {
			return withShare(s.Totals["handed_over_full"], s.Totals["handed_over"])
		})
	}
	sheet.row("  retransmitted, once closed", func(s summary.Summary) string {
		again, sent := s.Totals["retransmitted_bytes"], s.Totals["sent_bytes"]
		cell := fmt.Sprintf("%s%% of %s", units.Number(100*float64(again)/float64(max(sent, 1))), units.Size(int64(sent)))
		if handsOver(s) {
			cell += ", before BBR"
		}
		return cell
	})
}

func handsOver(s summary.Summary) bool { return s.Totals["handed_over"] > 0 }

// group shows the counts that are above 0 for some name: first those in order, then any others.
func (sheet *statsSheet) group(title string, order []bpf.Term, shares bool, of func(summary.Summary) map[string]uint64) {
	counted := map[string]bool{}
	for _, s := range sheet.items {
		for name, count := range of(s) {
			if count > 0 {
				counted[name] = true
			}
		}
	}
	if len(counted) > 0 {
		sheet.heading(title)
	}
	for _, name := range slices.Concat(termNames(order), slices.Sorted(maps.Keys(counted))) {
		if !counted[name] {
			continue
		}
		delete(counted, name)
		sheet.row("  "+name, func(s summary.Summary) string {
			count, applies := of(s)[name]
			switch {
			case !applies:
				return "-"
			case shares:
				return withShare(count, summary.Sum(of(s)))
			default:
				return withShare(count, 0)
			}
		})
	}
}

func (sheet *statsSheet) outcomes() {
	var order []bpf.Term
	for _, reason := range bpf.Reasons() {
		for _, verdict := range bpf.Verdicts() {
			order = append(order, bpf.Term{Name: reason.Name + ", " + verdict.Name})
		}
	}
	sheet.group("Reasons and verdicts together", order, true, func(s summary.Summary) map[string]uint64 {
		byWords := map[string]uint64{}
		for key, count := range s.Outcomes {
			byWords[strings.Replace(key, ".", ", ", 1)] = count
		}
		return byWords
	})
	if slices.ContainsFunc(sheet.items, func(s summary.Summary) bool { return s.Verdicts["overshoot"] > 0 }) {
		sheet.row("  overshoots that lost something", func(s summary.Summary) string {
			return withShare(s.Totals["lossy_overshoots"], s.Verdicts["overshoot"])
		})
	}
}

func termNames(terms []bpf.Term) (names []string) {
	for _, term := range terms {
		names = append(names, term.Name)
	}
	return names
}

func (sheet *statsSheet) distributions() {
	observed := slices.DeleteFunc(bpf.Histograms(), func(h bpf.Histogram) bool {
		return !slices.ContainsFunc(sheet.items, func(s summary.Summary) bool { return s.Distributions[h.Name].Count > 0 })
	})
	if len(observed) > 0 {
		sheet.heading("Percentiles 50 / 90 / 99")
	}
	for _, h := range observed {
		label := "  " + h.Name
		if h.Unit == "segments" {
			label += ", segments"
		}
		sheet.row(label, func(s summary.Summary) string {
			d := s.Distributions[h.Name]
			if d.Count == 0 {
				return "-"
			}
			return inUnit(d.P50, d.Unit) + " / " + inUnit(d.P90, d.Unit) + " / " + inUnit(d.P99, d.Unit)
		})
	}
}

func inUnit(value float64, unit string) string {
	switch unit {
	case "seconds":
		return units.Duration(time.Duration(value * float64(time.Second)))
	case "bytes":
		return units.Size(int64(value))
	default:
		return units.Number(value)
	}
}
