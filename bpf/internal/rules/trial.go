package rules

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
)

// marginScale is the fixed point in which a rule holds its margins.
const marginScale = 1e6

// Guard holds the margins by which an arm may be worse than the baseline.
type Guard struct {
	// Time is relative: 0.1 allows a tenth more.
	Time float64
	// Loss is absolute: 0.01 allows one more byte in a hundred to be sent again.
	Loss float64
	// Unfinished is absolute: 0.01 allows one more connection in a hundred to end within a response,
	// and as many more to be overdue.
	Unfinished float64
	// Floor is the least time by which an arm must be slower, whatever Time says.
	Floor time.Duration
}

// DefaultGuard returns the margins that apply where none are given.
func DefaultGuard() Guard {
	return Guard{Time: 0.1, Loss: 0.01, Unfinished: usualUnfinished / marginScale, Floor: usualFloor * time.Microsecond}
}

// WithdrawalCauses are the values of [Withdrawal].Cause.
var WithdrawalCauses = []string{"time", "loss", "unfinished", "overdue"}

func (g Guard) String() string {
	return fmt.Sprintf("{time: %s, loss: %s, unfinished: %s, floor: %s}",
		units.Share(g.Time), units.Share(g.Loss), units.Share(g.Unfinished), units.FormatExactDuration(g.Floor))
}

// Withdrawal says when and why an arm was taken out of its trial.
type Withdrawal struct {
	Since time.Time `json:"since"`
	// Cause is "time", "loss", "unfinished" or "overdue", and Reason says more in up to 240 bytes.
	Cause  string `json:"cause"`
	Reason string `json:"reason"`
}

// StockNames are what hosts run without ssctl.
var StockNames = []string{"bbr", "cubic", "dctcp", "reno"}

func (r Rule) indexOf(name string) int {
	return slices.IndexFunc(r.Targets, func(t Target) bool { return t.Name == name })
}

func isStock(t Target) bool { return slices.Contains(StockNames, t.Name) }

// compareAsBaseline is positive if a makes the better baseline.
func (r Rule) compareAsBaseline(a, b Target) int {
	rank := func(holds bool) int {
		if holds {
			return 1
		}
		return 0
	}
	return cmp.Or(rank(a.Name == r.Baseline)-rank(b.Name == r.Baseline), cmp.Compare(a.Weight, b.Weight), rank(isStock(a))-rank(isStock(b)))
}

func (r Rule) bestBaseline(eligible func(i int) bool) int {
	best := -1
	for i, target := range r.Targets {
		if eligible(i) && (best < 0 || r.compareAsBaseline(target, r.Targets[best]) >= 0) {
			best = i
		}
	}
	return max(best, 0)
}

// BaselineIndex returns the position of Baseline. If that is empty, it prefers the largest weight,
// then the kernel's cubic, bbr, reno or dctcp, and then the last.
func (r Rule) BaselineIndex() int { return r.bestBaseline(func(int) bool { return true }) }

// Refuge is [Rule.BaselineIndex] among the arms that have not been withdrawn.
func (r BoundRule) Refuge() int {
	return r.bestBaseline(func(i int) bool { return r.Bindings[i].Withdrawal == nil })
}

// CheckTrial reports whether the baseline and the guard fit the targets.
func (r Rule) CheckTrial() error {
	switch {
	case r.Baseline == "" && r.Guard == nil:
		return nil
	case !r.Split():
		return invalid.Errorf("only a split can have a baseline or a guard")
	case r.Baseline != "" && r.indexOf(r.Baseline) < 0:
		return invalid.Errorf("the baseline %q is no arm of the split", r.Baseline)
	case r.Guard == nil:
		return nil
	}
	// With the wrong one, the guard would take connections from what the host ran before.
	baseline := r.Targets[r.BaselineIndex()]
	rivals := func(t Target) bool {
		return t != baseline && (r.compareAsBaseline(t, baseline) == 0 || isStock(t) && !isStock(baseline))
	}
	if r.Baseline == "" && slices.ContainsFunc(r.Targets, rivals) {
		return invalid.Errorf("the guard cannot tell which arm is the baseline; name it with baseline")
	}
	return r.Guard.Check()
}

// Check reports whether the margins are within their limits.
func (g Guard) Check() error {
	if inRange := min(g.Time, g.Loss, g.Unfinished) >= 0 && max(g.Time, g.Loss, g.Unfinished) <= 1; !inRange {
		return invalid.Errorf("a guard's margins must be from 0%% to 100%%")
	}
	if g.Floor < 0 || g.Floor > time.Hour || g.Floor%time.Microsecond != 0 {
		return invalid.Errorf("a guard's floor cannot be %v; use whole microseconds, up to an hour", g.Floor)
	}
	return nil
}

// UntimedShares returns the share of each arm's connections that the comparison can do without. Two
// arms tell the most for each timed connection if they have equally many, so the largest is thinned
// out to the size of the next.
func (r Rule) UntimedShares() []float64 {
	shares := make([]float64, len(r.Targets))
	byWeight := slices.SortedFunc(slices.Values(r.Targets), func(a, b Target) int { return cmp.Compare(b.Weight, a.Weight) })
	if r.Split() && byWeight[1].Weight > 0 {
		shares[r.indexOf(byWeight[0].Name)] = 1 - float64(byWeight[1].Weight)/float64(byWeight[0].Weight)
	}
	return shares
}
