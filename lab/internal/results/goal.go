package main

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"ssctl/internal/testing/accepted"
	"ssctl/lab"
)

// goal is a row of [goals].
type goal struct {
	experiment, paths string
	ccs               ccs
	figure            figure
	scope             scope
	most              float64
	peers             ccs
}

type scope bool

const (
	inAll  scope = false
	onEach scope = true
)

// mostApart is how many paths of a goal have accepted figures of their own, so that one loss cannot hide another.
// Of more, only the worst is kept.
const mostApart = 50

// standing is how one congestion control did at a goal.
type standing struct {
	text, measured string
	met            bool
	figures        []accepted.Figure
}

func (g goal) matching(o outcome) []string {
	pattern := regexp.MustCompile(g.paths)
	return slices.DeleteFunc(o.paths(), func(path string) bool { return !pattern.MatchString(path) })
}

// value returns the goal's figure, and what it was divided by.
func (g goal) value(o outcome, cc string, paths []string) (value, divisor float64) {
	of := func(cc string) float64 {
		var results []lab.Result
		for _, path := range paths {
			results = append(results, *o.of(path, cc))
		}
		return g.figure.of(o, results)
	}
	if len(g.peers) == 0 {
		return of(cc), 1
	}
	divisor = math.Inf(1)
	for _, peer := range g.peers {
		divisor = min(divisor, of(peer))
	}
	if g.figure.counts {
		divisor = max(divisor, 1)
	}
	// A rival can gain by chance, and a ratio to less than nothing would meet any goal.
	divisor = max(divisor, g.figure.grain/10)
	return of(cc) / divisor, divisor
}

// measure takes as noise the figure's own slack, and three standard errors from how it varies between the rounds.
func (g goal) measure(o outcome, cc string, paths []string) accepted.Figure {
	value, divisor := g.value(o, cc, paths)
	noise := g.figure.slack*math.Abs(value) + g.figure.grain/divisor
	if rounds := float64(o.rounds()); rounds > 1 {
		var total, squares float64
		for round := range o.rounds() {
			alone, _ := g.value(o.round(round), cc, paths)
			total, squares = total+alone, squares+alone*alone
		}
		noise += 3 * math.Sqrt(max(squares-total*total/rounds, 0)/(rounds-1)/rounds)
	}
	return accepted.Figure{Value: value, Noise: noise}
}

func (g goal) subject(cc string) string {
	text := fmt.Sprintf("%s: %s: %s", g.experiment, cc, g.figure.name)
	switch len(g.peers) {
	case 0:
		return text
	case 1:
		return text + " over " + g.peers[0] + "'s"
	}
	return text + " over the least of " + strings.Join(g.peers, ", ")
}

func (g goal) judge(o outcome, cc string) standing {
	where, groups := " in all", [][]string{g.matching(o)}
	if g.scope == onEach {
		where, groups = " on each", slices.Collect(slices.Chunk(groups[0], 1))
	}
	if g.paths != "" {
		where += " of /" + g.paths + "/"
	}
	s := standing{text: fmt.Sprintf("%s%s, at most %.4g", g.subject(cc), where, g.most)}
	if len(g.matching(o)) == 0 && o.hunt == nil {
		s.measured = "no path matches"
		return s
	}
	for _, paths := range groups {
		f := g.measure(o, cc, paths)
		if f.Name = where[1:]; g.scope == onEach {
			f.Name = paths[0]
		}
		s.figures = append(s.figures, f)
	}
	slices.SortStableFunc(s.figures, func(a, b accepted.Figure) int { return cmp.Compare(b.Value, a.Value) })
	s.measured, s.met = g.describe(s.figures)
	if len(s.figures) > mostApart {
		s.figures, s.figures[0].Name = s.figures[:1], "at worst"
	}
	for i := range s.figures {
		s.figures[i].Name = g.subject(cc) + ": " + s.figures[i].Name
	}
	return s
}

// describe shows the figures that miss the goal, or else the worst.
func (g goal) describe(ranked []accepted.Figure) (text string, met bool) {
	const mostNamed = 6
	missed := slices.DeleteFunc(slices.Clone(ranked), func(f accepted.Figure) bool { return f.Value <= g.most })
	shown := ranked[:1]
	if len(missed) > 0 {
		shown = missed[:min(len(missed), mostNamed)]
	}
	var parts []string
	for _, f := range shown {
		if parts = append(parts, fmt.Sprintf("%.3f", f.Value)); g.scope == onEach {
			parts[len(parts)-1] += " (" + f.Name + ")"
		}
	}
	if len(missed) > mostNamed {
		parts = append(parts, fmt.Sprintf("and %d more", len(missed)-mostNamed))
	}
	return strings.Join(parts, ", "), len(missed) == 0
}

// judge holds the section's outcomes to its goals.
func (s *sheet) judge(table []goal) {
	for _, g := range table {
		if o, ok := s.outcomes[g.experiment]; ok {
			g.peers = s.named(g.peers)
			for _, cc := range s.named(g.ccs) {
				s.standings = append(s.standings, g.judge(o, cc))
			}
		}
	}
}

// keep checks the section's figures against the accepted ones, or accepts them.
func (s *sheet) keep() (worse, err error) {
	var figures []accepted.Figure
	for _, standing := range s.standings {
		for _, f := range standing.figures {
			// Two goals may share a figure.
			if !slices.ContainsFunc(figures, func(other accepted.Figure) bool { return other.Name == f.Name }) {
				figures = append(figures, f)
			}
		}
	}
	if worse = accepted.Check(s.path(acceptedFile), s.name, figures); s.accept {
		err = accepted.Accept(s.path(acceptedFile), s.name, figures)
	}
	return worse, err
}

// missedGoals tells the page's reader what the section's tables fall short of.
func (s *sheet) missedGoals() string {
	var missed []string
	for _, g := range s.standings {
		if !g.met {
			missed = append(missed, g.text+": "+g.measured)
		}
	}
	if len(missed) == 0 {
		return ""
	}
	return fmt.Sprintf("This misses %d of our %d goals for it:\n\n```text\n%s\n```\n\n", len(missed), len(s.standings), strings.Join(missed, "\n"))
}

func goalsText(sheets []*sheet) string {
	var text strings.Builder
	var met, all int
	for _, s := range sheets {
		for _, g := range s.standings {
			verdict := "MISSED"
			if all++; g.met {
				verdict, met = "met", met+1
			}
			fmt.Fprintf(&text, "%-6s  %s: %s\n", verdict, g.text, g.measured)
		}
	}
	return fmt.Sprintf("%s%d of %d goals are met.\n", text.String(), met, all)
}
