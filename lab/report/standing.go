package report

import (
	"cmp"
	"math"
	"slices"

	"ssctl/lab"
)

const (
	// level is the difference in time up to which two are called equally fast.
	level = 0.03
	// fewestRuns of each are needed before even the clearest order is unlikely to be luck.
	fewestRuns = 3
	// unlikely is the z-score that chance passes one time in twenty.
	unlikely = 1.645
)

// standing is one congestion control's place on one path or on all. Times are ratios to the limit.
type standing struct {
	cc         string
	ratio      float64
	resent     float64   // segments
	runs       []float64 // the undisturbed ones; over all paths, each round's geometric mean
	paths      []float64 // over all paths, the median on each
	unfinished bool      // some time is only a lower bound
}

func standingsOn(c *lab.Comparison, path string) (standings []standing) {
	for _, r := range c.On(path) {
		s := standing{cc: r.CC, ratio: r.LimitRatio.Median, resent: r.RetransmittedSegments.Median}
		s.addRuns([]lab.Result{r})
		standings = append(standings, s)
	}
	return standings
}

func overallStandings(c *lab.Comparison) (standings []standing) {
	for _, sum := range c.Summary {
		s := standing{cc: sum.CC, ratio: sum.LimitRatio, resent: sum.RetransmittedSegments}
		results := slices.DeleteFunc(slices.Clone(c.Results), func(r lab.Result) bool { return r.CC != sum.CC })
		s.addRuns(results)
		for _, r := range results {
			s.paths = append(s.paths, r.LimitRatio.Median)
		}
		standings = append(standings, s)
	}
	return standings
}

func (s *standing) addRuns(results []lab.Result) {
	for round := range results[0].Runs {
		mean, disturbed := 1.0, false
		for _, r := range results {
			run := &r.Runs[round]
			mean *= math.Pow(run.LimitRatio, 1/float64(len(results)))
			disturbed, s.unfinished = disturbed || run.Disturbed, s.unfinished || run.Unfinished
		}
		if !disturbed {
			s.runs = append(s.runs, mean)
		}
	}
}

func fastest(standings []standing) standing {
	return slices.MinFunc(standings, func(a, b standing) int { return cmp.Compare(a.ratio, b.ratio) })
}

// keepsUpWith reports whether s took at most a little longer than other.
func (s standing) keepsUpWith(other standing) bool { return s.ratio <= (1+level)*other.ratio }

// beats reports whether s was faster by a margin that matters, and that luck is unlikely to have made.
func (s standing) beats(other standing) bool {
	return !s.unfinished && !other.keepsUpWith(s) && (ranksLower(s.runs, other.runs) || winsMostPairs(s.paths, other.paths))
}

// ranksLower is the Mann-Whitney test. With three runs each, all of own must lie below all of other.
func ranksLower(own, other []float64) bool {
	var lead float64
	for _, a := range own {
		for _, b := range other {
			lead += float64(cmp.Compare(b, a)) / 2
		}
	}
	n, m := float64(len(own)), float64(len(other))
	return min(n, m) >= fewestRuns && lead-0.5 > unlikely*math.Sqrt(n*m*(n+m+1)/12)
}

// winsMostPairs is the sign test. It takes five paths out of five, or nine out of ten.
func winsMostPairs(own, other []float64) bool {
	var lead float64
	for i := range own {
		lead += float64(cmp.Compare(other[i], own[i]))
	}
	return lead-1 > unlikely*math.Sqrt(float64(len(own)))
}
