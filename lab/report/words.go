package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"ssctl/internal/text/units"
	"ssctl/lab"
)

// level is the difference in time below which two are called equally fast.
const level = 0.03

// standing is one congestion control's place on one path or on all.
type standing struct {
	cc           string
	ratio, noise float64 // to the limit
	resent       float64 // segments
}

func (s standing) levelWith(other standing) bool {
	return max(s.ratio, other.ratio)-min(s.ratio, other.ratio) <= max(level*other.ratio, (s.noise+other.noise)/2)
}

func standingsOn(c *lab.Comparison, path string) (standings []standing) {
	for _, r := range c.On(path) {
		standings = append(standings, standing{r.CC, r.LimitRatio.Median, r.LimitRatio.Spread, r.RetransmittedSegments.Median})
	}
	return standings
}

// Conclusion says in plain words who did best, against the first congestion control of the comparison.
func Conclusion(c *lab.Comparison) []string {
	if len(c.Paths) == 1 {
		return judge(standingsOn(c, c.Paths[0].Name), "")
	}
	var overall []standing
	for _, s := range c.Summary {
		overall = append(overall, standing{cc: s.CC, ratio: s.LimitRatio, resent: s.RetransmittedSegments})
	}
	return append(judge(overall, fmt.Sprintf("Over these %d paths, ", len(c.Paths))), exceptions(c, choose(overall).cc)...)
}

func fastest(standings []standing) standing {
	return slices.MinFunc(standings, func(a, b standing) int { return cmp.Compare(a.ratio, b.ratio) })
}

// choose takes the gentlest of those that are level with the fastest, and of equals the first.
func choose(standings []standing) standing {
	best := fastest(standings)
	front := slices.DeleteFunc(slices.Clone(standings), func(s standing) bool { return !s.levelWith(best) })
	return slices.MinFunc(front, func(a, b standing) int { return cmp.Compare(a.resent, b.resent) })
}

func judge(standings []standing, opening string) []string {
	base, chosen := standings[0], choose(standings)
	var first string
	switch {
	case len(standings) == 1:
		first = fmt.Sprintf("%s took %s times the least possible time, and resent %s.", base.cc, ratio(base.ratio), segments(base.resent))
	case chosen == base:
		first = fmt.Sprintf("%s did best: nothing was clearly faster, and it resent %s.", base.cc, segments(base.resent))
	case chosen.levelWith(base):
		first = fmt.Sprintf("%s did best: it was as fast as %s, and %s.", chosen.cc, base.cc, resentAgainst(chosen, base))
	default:
		first = fmt.Sprintf("%s did best on time: it took %s less than %s, and %s.",
			chosen.cc, units.Percent(1-chosen.ratio/base.ratio), base.cc, resentAgainst(chosen, base))
	}
	sentences := []string{opening + first}
	gentlest := slices.MinFunc(standings, func(a, b standing) int {
		return cmp.Or(cmp.Compare(a.resent, b.resent), cmp.Compare(a.ratio, b.ratio))
	})
	if gentlest.resent < chosen.resent/2 {
		sentences = append(sentences, fmt.Sprintf("If loss matters more than time, %s resent %s and took %s longer than %s.",
			gentlest.cc, segments(gentlest.resent), units.Percent(gentlest.ratio/chosen.ratio-1), chosen.cc))
	}
	return sentences
}

func resentAgainst(own, other standing) string {
	if own.resent+other.resent == 0 {
		return "neither resent anything"
	}
	return fmt.Sprintf("resent %s against %.0f", segments(own.resent), other.resent)
}

// exceptions names the paths on which the overall winner was clearly beaten.
func exceptions(c *lab.Comparison, winner string) []string {
	var beaten []string
	for _, path := range c.Paths {
		standings := standingsOn(c, path.Name)
		own := standings[slices.IndexFunc(standings, func(s standing) bool { return s.cc == winner })]
		if best := fastest(standings); !own.levelWith(best) {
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
