// Package summary turns a registration's raw counts into what people read: groups, means and percentiles.
package summary

import (
	"slices"
	"strings"
	"time"

	"ssctl/bpf"
	"ssctl/maps"
)

// Reading is the counts of one congestion control at one moment.
type Reading struct {
	Name      string `json:"cc"`
	Algorithm string `json:"algorithm"`
	// Since is when it was loaded.
	Since  time.Time   `json:"since"`
	Counts maps.Counts `json:"counts"`
}

// Minus returns what was counted after the earlier readings. Live flows stay as they are, and so
// does a congestion control that has been loaded anew.
func (r Reading) Minus(earlier []Reading) Reading {
	at := slices.IndexFunc(earlier, func(e Reading) bool { return e.Name == r.Name && e.Since.Equal(r.Since) })
	if at < 0 {
		return r
	}
	difference := make(maps.Counts, len(r.Counts))
	for slot, now := range r.Counts {
		if !strings.HasPrefix(slot, "live.") {
			now -= min(now, earlier[at].Counts[slot])
		}
		difference[slot] = now
	}
	r.Counts = difference
	return r
}

// Group returns the counts of one kind, such as "exit", by their names. It goes by the slots of
// the loaded code, which another build may have named.
func Group(counts maps.Counts, kind string) map[string]uint64 {
	group := map[string]uint64{}
	for slot, count := range counts {
		if name, ok := strings.CutPrefix(slot, kind+"."); ok {
			if kind == "live" {
				count = counts.Live(name)
			}
			group[name] = count
		}
	}
	return group
}

// Summary is one congestion control's part of "ssctl stats".
type Summary struct {
	CC        string            `json:"cc"`
	Algorithm string            `json:"algorithm"`
	Totals    map[string]uint64 `json:"totals"`
	// InSlowStart adds up those of Live that have not left slow start.
	InSlowStart uint64            `json:"in_slow_start"`
	Live        map[string]uint64 `json:"live"`
	Exits       map[string]uint64 `json:"exits"`
	Verdicts    map[string]uint64 `json:"verdicts"`
	// Outcomes has the verdicts on the exits for each reason, by keys such as "loss.overshoot".
	Outcomes      map[string]uint64       `json:"outcomes"`
	Actions       map[string]uint64       `json:"actions"`
	Failures      map[string]uint64       `json:"failures"`
	Distributions map[string]Distribution `json:"distributions"`
}

// Distribution describes a histogram that has observations.
type Distribution struct {
	Unit  string  `json:"unit"`
	Count uint64  `json:"count"`
	Mean  float64 `json:"mean"`
	P50   float64 `json:"p50"`
	P90   float64 `json:"p90"`
	P99   float64 `json:"p99"`
}

// slowStartPhases are those for which in_slow_start in bpf/c/algorithms/contract.h is true.
var slowStartPhases = []string{"waiting", "slow_start", "css", "unvalidated", "validating"}

// Summary sorts the counts.
func (r Reading) Summary() Summary {
	s := Summary{
		CC: r.Name, Algorithm: r.Algorithm, Totals: Group(r.Counts, "total"), Live: Group(r.Counts, "live"),
		Exits: Group(r.Counts, "exit"), Verdicts: Group(r.Counts, "verdict"), Outcomes: Group(r.Counts, "outcome"),
		Actions: Group(r.Counts, "action"), Failures: Group(r.Counts, "failure"),
		Distributions: map[string]Distribution{},
	}
	for _, phase := range slowStartPhases {
		s.InSlowStart += s.Live[phase]
	}
	for _, definition := range bpf.Histograms() {
		if h := ReadHistogram(r.Counts, definition); h.Count > 0 {
			s.Distributions[h.Name] = Distribution{
				h.Unit, h.Count, h.Sum() / float64(h.Count), h.Quantile(0.5), h.Quantile(0.9), h.Quantile(0.99),
			}
		}
	}
	return s
}

// Sum adds up a group.
func Sum(group map[string]uint64) (sum uint64) {
	for _, count := range group {
		sum += count
	}
	return sum
}
