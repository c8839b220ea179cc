package hunt

import (
	"math"
	"slices"

	"ssctl/lab/internal/outcome"
)

// Limits say how much worse than the peer is still no harm.
type Limits struct {
	Time float64 // a share of the peer's time
	// Resends are harm only above both of these.
	ResendFactor   float64
	ResendSegments float64
}

// UsualLimits are 10 % more time, or twice the resends and 20 segments more.
var UsualLimits = Limits{Time: 0.1, ResendFactor: 2, ResendSegments: 20}

// claim is one way in which a case can be harmed.
type claim struct {
	name     string
	resends  bool
	quantile float64
}

var claims = []claim{
	{"time", false, 0.5}, {"resends", true, 0.5},
	{outcome.SlowestRuns, false, 0.9}, {outcome.LossiestRuns, true, 0.9},
}

// figures has one value for each run. The nth runs of both congestion controls had the same luck.
func (c claim) figures(runs []outcome.Run) (values []float64) {
	for _, run := range runs {
		value := run.Seconds * 1e6
		if c.resends {
			value = float64(run.RetransmittedSegments)
		}
		values = append(values, value)
	}
	return values
}

// allowed is the peer's figure and a share of the way from there to harm.
func (c claim) allowed(l Limits, peers, share float64) float64 {
	if c.resends {
		return peers + share*max(peers*(l.ResendFactor-1), l.ResendSegments)
	}
	return peers * (1 + share*l.Time)
}

func quantile(values []float64, share float64) float64 {
	return outcome.Quantile(slices.Sorted(slices.Values(values)), share)
}

// shows reports whether the runs look like harm, which luck alone can bring about.
func (c claim) shows(l Limits, p pair) bool {
	return quantile(c.figures(p.ours), c.quantile) > c.allowed(l, quantile(c.figures(p.peer), c.quantile), 1)
}

// score is how many standard deviations our runs lie above half of the way to harm. If they are no worse than
// that, each pair's difference is at least as likely to be negative as positive.
func (c claim) score(l Limits, p pair) float64 {
	// Larger ratios count as this one, so that a single timeout does not drown the other runs.
	const largestLog = 0.3
	ours, allowed := c.figures(p.ours), c.figures(p.peer)
	for i := range allowed {
		allowed[i] = c.allowed(l, allowed[i], 0.5)
	}
	// For the worst runs, a lead in the others makes up for nothing.
	var floor float64
	if c.quantile > 0.5 {
		floor = quantile(slices.Concat(ours, allowed), 0.7)
	}
	var sum, squares float64
	for i := range ours {
		log := min(max(math.Log((max(ours[i], floor)+1)/(max(allowed[i], floor)+1)), -largestLog), largestLog)
		sum, squares = sum+log, squares+log*log
	}
	return sum / math.Sqrt(max(squares, 1e-12))
}

// pair is the runs of one case.
type pair struct{ peer, ours []outcome.Run }

func (p pair) showing(l Limits, among []claim) []claim {
	return slices.DeleteFunc(slices.Clone(among), func(c claim) bool { return !c.shows(l, p) })
}
