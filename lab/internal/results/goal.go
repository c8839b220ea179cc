package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// noSlower is the ratio of times that still counts as equal.
const noSlower = 1.01

const missed = "**missed**"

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
			over = append(over, fmt.Sprintf("%.3f (%s)", ratio(path), swept(path)))
		}
	}
	switch {
	case len(over) == 0:
		s.goal(true, text, "at worst %.3f (%s)", ratio(ranked[0]), swept(ranked[0]))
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

func (s section) link() string {
	return fmt.Sprintf("[%s](#%s)", s.title, strings.ToLower(strings.ReplaceAll(s.title, " ", "-")))
}

// mergeGoals replaces one section's rows in the table of goals, and keeps the others.
func mergeGoals(old string, fresh section, goals []goal) string {
	var rows []string
	for _, one := range sections {
		if one.name != fresh.name {
			for line := range strings.Lines(old) {
				if strings.HasPrefix(line, "| "+one.link()) {
					rows = append(rows, line)
				}
			}
			continue
		}
		for _, g := range goals {
			result := missed
			if g.met {
				result = "met"
			}
			rows = append(rows, row(one.link(), g.text, g.measured, result))
		}
	}
	body := strings.Join(rows, "")
	heading := table{{"Under", "Goal", "Measured", "Result"}}
	return fmt.Sprintf("%d of %d goals are met.\n\n%s%s", len(rows)-strings.Count(body, missed), len(rows), heading.String(), body)
}
