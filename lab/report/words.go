package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"ssctl/internal/text/units"
	"ssctl/lab"
)

// Conclusion says in plain words what the runs support: who was the fastest, and by how much against the first
// congestion control of the comparison.
func Conclusion(c *lab.Comparison) []string {
	if len(c.Paths) == 1 {
		return conclude(standingsOn(c, c.Paths[0].Name))
	}
	overall := overallStandings(c)
	sentences := conclude(overall)
	sentences[0] = fmt.Sprintf("Over these %d paths, %s", len(c.Paths), sentences[0])
	return append(sentences, exceptions(c, fastest(overall).cc)...)
}

func conclude(standings []standing) []string {
	best := fastest(standings)
	others := slices.DeleteFunc(slices.Clone(standings), func(s standing) bool { return s.cc == best.cc })
	if len(others) == 0 {
		return []string{fmt.Sprintf("%s took %s times the least possible time, and resent %s.", best.cc, ratio(best.ratio), segments(best.resent))}
	}
	sentences, reference := []string{ranking(best, others)}, standings[0]
	if reference.cc == best.cc {
		reference = fastest(others)
	}
	if !reference.keepsUpWith(best) {
		sentences = append(sentences, fmt.Sprintf("%s took %s less time than %s, and %s.",
			best.cc, units.Percent(1-best.ratio/reference.ratio), reference.cc, resentAgainst(best, reference)))
	}
	gentlest := slices.MinFunc(others, func(a, b standing) int {
		return cmp.Or(cmp.Compare(a.resent, b.resent), cmp.Compare(a.ratio, b.ratio))
	})
	if gentlest.resent < best.resent/2 {
		sentences = append(sentences, fmt.Sprintf("If loss matters more than time, %s %s and took %s longer than %s.",
			gentlest.cc, resentAgainst(gentlest, best), units.Percent(gentlest.ratio/best.ratio-1), best.cc))
	}
	return sentences
}

// ranking calls best the fastest only if it beat every other. A tie is measured from best, so it holds for every pair in it.
func ranking(best standing, others []standing) string {
	tied, runs := []string{best.cc}, len(best.runs)
	var unbeaten []string
	for _, other := range others {
		if other.keepsUpWith(best) {
			tied = append(tied, other.cc)
		}
		if !best.beats(other) {
			unbeaten, runs = append(unbeaten, other.cc), min(runs, len(other.runs))
		}
	}
	switch {
	case best.unfinished:
		return fmt.Sprintf("%s had the least time, but not all of its runs finished.", best.cc)
	case len(unbeaten) == 0:
		return best.cc + " was the fastest."
	case len(tied) > len(others):
		return fmt.Sprintf("%s took the same time, within %s.", list(tied), units.Percent(level))
	case len(tied) > len(unbeaten):
		return fmt.Sprintf("%s were the fastest, within %s of each other.", list(tied), units.Percent(level))
	case runs < fewestRuns:
		return fmt.Sprintf("%s had the least time, but it takes %d undisturbed runs of each to tell it from %s.", best.cc, fewestRuns, list(unbeaten))
	}
	return fmt.Sprintf("%s had the least time, but the runs vary too much to tell it from %s.", best.cc, list(unbeaten))
}

func resentAgainst(own, other standing) string {
	if own.resent+other.resent == 0 {
		return "neither resent anything"
	}
	return fmt.Sprintf("resent %s against %.0f", segments(own.resent), other.resent)
}

// exceptions names the paths on which the one with the least time overall fell behind.
func exceptions(c *lab.Comparison, winner string) []string {
	var beaten []string
	for _, path := range c.Paths {
		standings := standingsOn(c, path.Name)
		own := standings[slices.IndexFunc(standings, func(s standing) bool { return s.cc == winner })]
		if best := fastest(standings); !own.keepsUpWith(best) {
			beaten = append(beaten, fmt.Sprintf("%s (%s longer than %s)", path.Name, units.Percent(own.ratio/best.ratio-1), best.cc))
		}
	}
	if len(beaten) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("%s was not the fastest on %s.", winner, list(beaten))}
}

var doubts = []struct {
	applies func(lab.Run) bool
	format  string
}{
	{func(r lab.Run) bool { return r.Disturbed },
		"The machine fell behind in runs of %s, even when they were repeated; do not trust those figures. Try a quieter machine or a lower rate."},
	{func(r lab.Run) bool { return r.Unfinished },
		"Runs of %s were given up; their time is a lower bound."},
	{func(r lab.Run) bool { return r.BufferLimit == "send" },
		"The sender's socket buffer (net.ipv4.tcp_wmem) held back %s."},
	{func(r lab.Run) bool { return r.BufferLimit == "receive" },
		"The receiver's socket buffer (net.ipv4.tcp_rmem) held back %s."},
}

// Warnings names the results that something other than the path and the algorithm has shaped.
func Warnings(c *lab.Comparison) (warnings []string) {
	for _, doubt := range doubts {
		var hit []string
		for _, r := range c.Results {
			if slices.ContainsFunc(r.Runs, doubt.applies) {
				hit = append(hit, r.CC+" on "+r.Path)
			}
		}
		if len(hit) > 0 {
			warnings = append(warnings, fmt.Sprintf(doubt.format, list(hit)))
		}
	}
	return warnings
}

func list(items []string) string {
	const most = 5
	if len(items) > most {
		items = append(items[:most-1:most-1], fmt.Sprintf("%d more", len(items)-most+1))
	}
	last := len(items) - 1
	if last == 0 {
		return items[0]
	}
	return strings.Join(items[:last], ", ") + " and " + items[last]
}

func segments(count float64) string {
	if text := fmt.Sprintf("%.0f", count); text != "1" {
		return text + " segments"
	}
	return "1 segment"
}

func ratio(value float64) string { return fmt.Sprintf("%.2f", value) }
func size(bytes float64) string  { return units.Size(int64(bytes)) }
func spaced(name string) string  { return strings.ReplaceAll(name, "_", " ") }
