package trial

import "math"

const (
	// leastFlows is what each arm needs before a mean is taken as normally distributed.
	leastFlows = 30
	// sharpestAt is the number of flows around which the intervals are narrowest for their size.
	sharpestAt = 300
)

// sample is the sums of one arm's observations.
type sample struct {
	n, sum, squares float64
}

func (s sample) mean() float64 { return s.sum / s.n }

// spread is the sum of the squared distances from the mean.
func (s sample) spread() float64 { return max(s.squares-s.sum*s.mean(), 0) }

// interval is an estimate with its bounds.
type interval struct{ estimate, low, high float64 }

// boundary is how many standard errors an interval reaches to either side. It is Robbins's normal
// mixture, under which the chance that the interval ever misses is alpha, however often one looks.
// A fixed 1.96 would sooner or later find a difference between equal arms.
func boundary(a, b sample, alpha float64) float64 {
	const sharpestInformation = 10
	information := 1 / (1/a.n + 1/b.n) / sharpestAt * sharpestInformation
	return math.Sqrt((1 + 1/information) * (math.Log1p(information) - 2*math.Log(alpha)))
}

// differenceOfMeans takes the larger of two variances. A small arm that has not yet met the rare
// large values looks too steady by itself, and the pooled variance knows of them.
func differenceOfMeans(arm, baseline sample, alpha float64) interval {
	separate := arm.spread()/(arm.n-1)/arm.n + baseline.spread()/(baseline.n-1)/baseline.n
	pooled := (arm.spread() + baseline.spread()) / (arm.n + baseline.n - 2) * (1/arm.n + 1/baseline.n)
	reach := boundary(arm, baseline, alpha) * math.Sqrt(max(separate, pooled))
	difference := arm.mean() - baseline.mean()
	return interval{difference, difference - reach, difference + reach}
}

// differenceOfShares joins two Agresti-Coull intervals by Newcombe's method, which stays sound
// when an arm has seen next to no cases.
func differenceOfShares(arm, baseline sample, alpha float64) interval {
	z := boundary(arm, baseline, alpha)
	a, b := shareInterval(arm, z), shareInterval(baseline, z)
	difference := a.estimate - b.estimate
	return interval{
		difference,
		difference - math.Hypot(a.estimate-a.low, b.high-b.estimate),
		difference + math.Hypot(a.high-a.estimate, b.estimate-b.low),
	}
}

func shareInterval(s sample, z float64) interval {
	n := s.n + z*z
	centre := (s.sum + z*z/2) / n
	reach := z * math.Sqrt(centre*(1-centre)/n)
	return interval{s.mean(), max(centre-reach, 0), min(centre+reach, 1)}
}
