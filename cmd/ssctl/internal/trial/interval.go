package trial

import "math"

const (
	// leastFlows is what each arm needs before a mean is taken as normally distributed.
	leastFlows = 30
	// sharpestAt is the weight of evidence around which the intervals are narrowest for their size.
	sharpestAt = 300
)

// sample is the sums of one arm's observations.
type sample struct {
	n, sum, squares float64
}

func (s sample) mean() float64 { return s.sum / s.n }

// spread is the sum of the squared distances from the mean.
func (s sample) spread() float64 { return max(s.squares-s.sum*s.mean(), 0) }

// stratum is like connections of two arms, neither empty. Arms are only ever compared within a
// stratum. That takes out most of the noise, and lets hosts with different shares be merged.
type stratum struct{ arm, baseline sample }

// weight is the inverse of the variance of the stratum's difference, for observations of variance 1.
func (s stratum) weight() float64 { return 1 / (1/s.arm.n + 1/s.baseline.n) }

// variances returns those of one observation: in both arms together, and in each.
func (s stratum) variances() (pooled, arm, baseline float64) {
	pooled = math.Pow(s.arm.mean()-s.baseline.mean(), 2) / 2 // all that a lone pair can tell
	if freedom := s.arm.n + s.baseline.n - 2; freedom > 0 {
		pooled = (s.arm.spread() + s.baseline.spread()) / freedom
	}
	own := func(of sample) float64 {
		if of.n < 2 {
			return pooled
		}
		return of.spread() / (of.n - 1)
	}
	return pooled, own(s.arm), own(s.baseline)
}

type strata []stratum

func (all strata) weight() (weight float64) {
	for _, s := range all {
		weight += s.weight()
	}
	return weight
}

// average weights each stratum by how much it tells.
func (all strata) average(of func(stratum) float64) (sum float64) {
	for _, s := range all {
		sum += s.weight() * of(s)
	}
	return sum / all.weight()
}

func (all strata) difference() float64 {
	return all.average(func(s stratum) float64 { return s.arm.mean() - s.baseline.mean() })
}

// deviation is that of one observation within its stratum. It takes the larger of two estimates: a
// small arm that has not yet met the rare large values looks too steady by itself, and the pooled
// variance knows of them.
func (all strata) deviation() float64 {
	pooled := all.average(func(s stratum) float64 {
		pooled, _, _ := s.variances()
		return pooled
	})
	separate := all.average(func(s stratum) float64 {
		_, arm, baseline := s.variances()
		return s.weight() * (arm/s.arm.n + baseline/s.baseline.n)
	})
	return math.Sqrt(max(pooled, separate))
}

// interval is an estimate with its bounds.
type interval struct{ estimate, low, high float64 }

func (i interval) widened(by float64) interval { return interval{i.estimate, i.low - by, i.high + by} }

// boundary is how many standard errors an interval reaches to either side. It is Robbins's normal
// mixture, under which the chance that the interval ever misses is alpha, however often one looks.
// A fixed 1.96 would sooner or later find a difference between equal arms.
func boundary(weight, alpha float64) float64 {
	const sharpestInformation = 10
	information := weight / sharpestAt * sharpestInformation
	return math.Sqrt((1 + 1/information) * (math.Log1p(information) - 2*math.Log(alpha)))
}

func differenceOfMeans(all strata, alpha float64) interval {
	d := all.difference()
	return interval{d, d, d}.widened(boundary(all.weight(), alpha) * all.deviation() / math.Sqrt(all.weight()))
}

// weightToFind returns the weight of evidence at which a true difference is found four times in five.
func weightToFind(difference, deviation, alpha float64) float64 {
	const fourInFive, step = 0.84, 1.02 // standard errors; and a search fine enough for two digits
	weight := 1.0
	for (boundary(weight, alpha)+fourInFive)*deviation/math.Sqrt(weight) > difference {
		weight *= step
	}
	return weight
}

// differenceOfShares joins two Agresti-Coull intervals by Newcombe's method, which stays sound
// when an arm has seen next to no cases.
func differenceOfShares(all strata, alpha float64) interval {
	z := boundary(all.weight(), alpha)
	a := shareInterval(all, z, func(s stratum) sample { return s.arm })
	b := shareInterval(all, z, func(s stratum) sample { return s.baseline })
	difference := a.estimate - b.estimate
	return interval{
		difference,
		difference - math.Hypot(a.estimate-a.low, b.high-b.estimate),
		difference + math.Hypot(a.high-a.estimate, b.estimate-b.low),
	}
}

func shareInterval(all strata, z float64, side func(stratum) sample) interval {
	share := all.average(func(s stratum) float64 { return side(s).mean() })
	// So many observations of equal weight would tell as much.
	effective := all.weight() / all.average(func(s stratum) float64 { return s.weight() / side(s).n })
	n := effective + z*z
	centre := (share*effective + z*z/2) / n
	reach := z * math.Sqrt(centre*(1-centre)/n)
	return interval{share, max(centre-reach, 0), min(centre+reach, 1)}
}

// trimmingShift is how far, in standard deviations, a normal mean moves if only this share of the
// observations is kept, all from one end. It bounds what selection can do (Lee's bounds).
func trimmingShift(kept float64) float64 {
	cut := math.Sqrt2 * math.Erfinv(2*kept-1)
	return math.Exp(-cut*cut/2) / math.Sqrt(2*math.Pi) / kept
}
