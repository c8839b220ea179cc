package trial

import (
	"maps"
	"math"
	"slices"

	"ssctl/bpf"
	"ssctl/maps/period"
)

// Unit says what a measure's values are, and how two of them are compared.
type Unit string

// The units.
const (
	// Seconds is a geometric mean. Its difference is relative: -0.2 is a fifth less.
	Seconds Unit = "seconds"
	// Share is a fraction of flows. Its difference is absolute.
	Share Unit = "share"
	// ShareOfBytes is the mean of each connection's fraction. Its difference is absolute.
	ShareOfBytes Unit = "share_of_bytes"
	// Segments is a mean for each flow. Its difference is absolute.
	Segments Unit = "segments"
)

// Measure is something that arms are compared by.
type Measure struct {
	Name  string `json:"measure"`
	Title string `json:"title"`
	Unit  Unit   `json:"unit"`
}

type measure struct {
	Measure
	lowerIsBetter bool
	// allowance is its share of the chance of a false finding. If 0, it gets an equal part of the rest.
	allowance float64
	// selective is set if an arm can change which connections have the measure at all.
	selective bool
	// observe returns one reading's strata, by keys that mean the same in every arm.
	observe func(*period.ArmReading) map[int]observed
}

// observed is one arm's sample of a measure in one stratum.
type observed struct {
	sample
	// cases counts the flows that tell something about the mean.
	cases float64
	// offset is what was taken off the sum to lessen the noise, and size the sum of the logarithms of the sizes.
	offset, size float64
}

func (o *observed) add(other observed) {
	*o = observed{sample{o.n + other.n, o.sum + other.sum, o.squares + other.squares}, o.cases + other.cases, o.offset + other.offset, o.size + other.size}
}

// alpha is the chance with which this measure may ever show a false finding, out of that for all.
func (m measure) alpha(all float64) float64 {
	if m.allowance > 0 {
		return all * m.allowance
	}
	rest, sharers := 1.0, 0.0
	for _, other := range allMeasures {
		if rest -= other.allowance; other.allowance == 0 {
			sharers++
		}
	}
	return all * rest / sharers
}

var allMeasures = slices.Concat(startupMeasures, responseMeasures)

// value is the measure in one arm by itself.
func (m measure) value(readings []period.Reading, cc string) Value {
	const microsecond = 1e-6
	var total observed
	for _, r := range readings {
		found := m.observe(r.Arm(cc))
		for _, key := range slices.Sorted(maps.Keys(found)) {
			total.add(found[key])
		}
	}
	switch {
	case total.n == 0:
		return Value{}
	case m.Unit == Seconds:
		return Value{Flows: uint64(total.n), Mean: new(math.Exp2((total.sum+total.offset)/total.n/bpf.LogScale) * microsecond)}
	default:
		return Value{Flows: uint64(total.n), Mean: new(total.mean())}
	}
}

// evidence is what two arms have to show for a measure.
type evidence struct {
	strata
	// arm and baseline are the sums over the strata.
	arm, baseline observed
	// sizeGap is the difference of the logarithms of the sizes, and reachGap that of the shares of
	// connections that have the measure.
	sizeGap, reachGap float64
}

func (m measure) gather(readings []period.Reading, arm, baseline string) (e evidence) {
	var armReach, baselineReach float64
	for _, r := range readings {
		a, b := m.observe(r.Arm(arm)), m.observe(r.Arm(baseline))
		// An arm's connections count for as much as the other arm is large, so that its share cancels out.
		armAll, baselineAll := answered(r.Arm(arm)), answered(r.Arm(baseline))
		for _, key := range slices.Sorted(maps.Keys(b)) {
			baselineReach += b[key].n * armAll / max(armAll+baselineAll, 1)
		}
		for _, key := range slices.Sorted(maps.Keys(a)) {
			armReach += a[key].n * baselineAll / max(armAll+baselineAll, 1)
			if a[key].n == 0 || b[key].n == 0 {
				continue
			}
			s := stratum{a[key].sample, b[key].sample}
			e.strata = append(e.strata, s)
			e.arm.add(a[key])
			e.baseline.add(b[key])
			e.sizeGap += s.weight() * (a[key].size/a[key].n - b[key].size/b[key].n)
		}
	}
	if len(e.strata) > 0 {
		e.sizeGap /= e.weight()
		e.reachGap = math.Log(max(armReach, 1) / max(baselineReach, 1))
	}
	return e
}

// answered counts the connections that have finished a response.
func answered(a *period.ArmReading) (connections float64) {
	for _, cell := range a.ByConnection {
		connections += float64(cell.Connections)
	}
	return connections
}

// suffices lets one arm's losses speak against the other's having none.
func (m measure) suffices(e evidence) bool {
	if m.Unit == ShareOfBytes {
		return min(e.arm.n, e.baseline.n, e.arm.cases+e.baseline.cases) >= leastFlows
	}
	return min(e.arm.cases, e.baseline.cases) >= leastFlows
}

// doubt is how much of a difference could come from comparing unlike responses. A faster arm falls
// idle sooner, and so cuts the same bytes into more and smaller ones. Time grows no faster than size.
func (m measure) doubt(e evidence) (doubt float64) {
	if !m.selective {
		return 0
	}
	if m.Unit == Seconds {
		doubt = math.Abs(e.sizeGap)
	}
	return doubt + e.deviation()*trimmingShift(math.Exp(-math.Abs(e.reachGap)))
}

func (m measure) difference(e evidence, alpha float64) interval {
	if m.Unit == Share {
		return differenceOfShares(e.strata, alpha)
	}
	d := differenceOfMeans(e.strata, alpha).widened(m.doubt(e))
	if m.Unit != Seconds {
		return d
	}
	d = d.widened(1) // The kernel rounds each logarithm, so a difference of one step may be none.
	const mostDoublings = 64
	relative := func(steps float64) float64 { return math.Exp2(min(steps/bpf.LogScale, mostDoublings)) - 1 }
	return interval{relative(d.estimate), relative(d.low), relative(d.high)}
}

func (m measure) judge(d interval) Finding {
	lower, higher := Lower, Higher
	if m.lowerIsBetter {
		lower, higher = Better, Worse
	}
	switch {
	case d.high < 0:
		return lower
	case d.low > 0:
		return higher
	default:
		return NoDifference
	}
}

func (m measure) result(e evidence, alpha float64) Result {
	if !m.suffices(e) {
		return Result{Measure: m.Measure, Finding: NotEnoughData}
	}
	d := m.difference(e, m.alpha(alpha))
	return Result{m.Measure, m.judge(d), &Difference{d.estimate, d.low, d.high}}
}

// share allows for counters that were read a moment apart.
func share(part, whole uint64) map[int]observed {
	cases := float64(min(part, whole))
	return map[int]observed{0: {sample: sample{float64(whole), cases, cases}, cases: float64(whole)}}
}
