package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// noSlower is the ratio of times that still counts as equal.
const noSlower = 1.01

type goal struct {
	text, measured string
	met            bool
}

func (s *sheet) goal(met bool, text, measured string, args ...any) {
	s.goals = append(s.goals, goal{text, fmt.Sprintf(measured, args...), met})
}

// atMost is a goal for one ratio.
func (s *sheet) atMost(text string, ratio, most float64) { s.goal(ratio <= most, text, "%.3f", ratio) }

// everywhere is a goal for a ratio on each path. It shows those that miss it, or else the worst.
func (s *sheet) everywhere(text string, paths []string, most float64, ratio func(path string) float64) {
	const mostNamed = 4
	ranked := slices.SortedStableFunc(slices.Values(paths), func(a, b string) int { return cmp.Compare(ratio(b), ratio(a)) })
	var over []string
	for _, path := range ranked {
		if ratio(path) > most {
			over = append(over, fmt.Sprintf("%.3f (%s)", ratio(path), path))
		}
	}
	switch {
	case len(over) == 0:
		s.goal(true, text, "at worst %.3f (%s)", ratio(ranked[0]), ranked[0])
	case len(over) > mostNamed:
		s.goal(false, text, "%s and %d more", strings.Join(over[:mostNamed], ", "), len(over)-mostNamed)
	default:
		s.goal(false, text, "%s", strings.Join(over, ", "))
	}
}

// noMoreResent is the goal that the candidate resends no more than the gentlest of others, on each path.
func (s *sheet) noMoreResent(text string, o outcome, paths []string, others ...string) {
	var over []string
	for _, path := range paths {
		own, least := o.resent(path, s.candidate), o.resent(path, others[0])
		for _, other := range others {
			least = min(least, o.resent(path, other))
		}
		if own > least {
			over = append(over, fmt.Sprintf("%.0f against %.0f (%s)", own, least, path))
		}
	}
	s.goal(len(over) == 0, text, "%s", cmp.Or(strings.Join(over, ", "), fmt.Sprintf("no more on all %d", len(paths))))
}

// shareOf is the goal that a count is at most a share of another, which may be zero.
func (s *sheet) shareOf(text string, own, other, most float64) {
	if other == 0 {
		s.goal(own == 0, text, "%.0f against 0", own)
		return
	}
	s.goal(own <= most*other, text, "%.1f %% (%.0f against %.0f)", 100*own/other, own, other)
}

// goalsText lists every goal under its section.
func goalsText(sheets []*sheet) string {
	var text strings.Builder
	var met, all int
	for _, s := range sheets {
		for _, g := range slices.SortedFunc(slices.Values(s.goals), func(a, b goal) int { return cmp.Compare(a.text, b.text) }) {
			verdict := "MISSED"
			if all++; g.met {
				verdict, met = "met", met+1
			}
			fmt.Fprintf(&text, "%-6s  %s: %s: %s\n", verdict, s.name, g.text, g.measured)
		}
	}
	return fmt.Sprintf("%s%d of %d goals are met.\n", text.String(), met, all)
}
