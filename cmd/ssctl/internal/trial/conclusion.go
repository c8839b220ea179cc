package trial

import (
	"cmp"
	"slices"

	"ssctl/bpf"
	"ssctl/maps/period"
)

// Conclusion is what a comparison comes to, for scripts.
type Conclusion string

// The conclusions. CanHelp is only a survey's.
const (
	IsBetter   Conclusion = "better"
	IsWorse    Conclusion = "worse"
	IsSame     Conclusion = "same"
	Undecided  Conclusion = "undecided"
	CannotHelp Conclusion = "cannot_help"
	Blind      Conclusion = "blind"
	CanHelp    Conclusion = "can_help"
)

// The differences within which two arms are called alike: in time, and in a share of bytes or connections.
const (
	negligible      = 0.03
	negligibleShare = 0.001
)

// judgement is one comparison with all that bears on it.
type judgement struct {
	report        Report
	arm, baseline Arm
	comparison    Comparison
	time, loss    Result
	// floor is the least difference that matters, in seconds.
	floor float64
	// harms are the findings against the arm that are large enough to matter.
	harms []Result
}

func (r Report) judge(arm Arm, c Comparison) judgement {
	j := judgement{report: r, arm: arm, baseline: r.Arm(r.Baseline), comparison: c, time: c.Response(OverallTime), loss: c.Response(OverallLoss)}
	j.floor = *cmp.Or(r.latest().Floor, new(bpf.DefaultGuard().Floor.Seconds()))
	for _, result := range c.Responses {
		if result.Finding == Worse && j.matters(result) {
			j.harms = append(j.harms, result)
		}
	}
	return j
}

func (r Report) latest() period.Reading { return r.Readings[len(r.Readings)-1] }

// seconds turns a relative change in one of the times into an absolute one.
func (j judgement) seconds(r Result, change float64) float64 {
	return max(change, -change) * *cmp.Or(j.baseline.ResponseValues[r.Name].Mean, new(0.0))
}

// matters lets a gain in time pay for as many more resends as a guard would allow.
func (j judgement) matters(r Result) bool {
	size := max(r.Difference.Estimate, -r.Difference.Estimate)
	switch {
	case r.Unit == Seconds:
		return size > negligible && j.seconds(r, size) > j.floor
	case r.Unit == ShareOfBytes && j.faster():
		return size > bpf.DefaultGuard().Loss
	default:
		return size > negligibleShare
	}
}

func (j judgement) faster() bool { return j.time.Finding == Better && j.matters(j.time) }

// alike reports whether any difference in time that is still possible would not matter.
func (j judgement) alike() bool {
	d := j.time.Difference
	if d == nil {
		return false
	}
	widest := max(-d.Low, d.High)
	return widest <= negligible || j.seconds(j.time, widest) <= j.floor
}

// blindness is set if most of the hosts on which the trial runs are blind.
func (r Report) blindness() *period.Blindness {
	running := r.running()
	blind := slices.DeleteFunc(slices.Clone(running), func(reading period.Reading) bool { return blindnessOf(reading) == nil })
	if 2*len(blind) <= len(running) {
		return nil
	}
	return blindnessOf(blind[0])
}

func blindnessOf(r period.Reading) *period.Blindness {
	if r.Blind == nil && !r.Timed && !r.Finished { // as an earlier ssctl saved it
		return period.NotAttached()
	}
	return r.Blind
}

func (j judgement) conclusion() Conclusion {
	switch {
	case j.arm.Withdrawal != nil || len(j.harms) > 0:
		return IsWorse
	case j.report.blindness() != nil:
		return Blind
	case j.faster():
		return IsBetter
	case j.baseline.Time.leavesNoRoom():
		return CannotHelp
	case j.alike():
		return IsSame
	default:
		return Undecided
	}
}

// spending is the arm's own, once that says enough.
func (j judgement) spending() *Spending {
	if own := j.arm.Time; own != nil && own.Connections >= leastFlows {
		return own
	}
	return cmp.Or(j.baseline.Time, j.arm.Time)
}

// pooled recognises a few connections that each carry many responses.
func (j judgement) pooled() bool {
	const manyResponses = 10
	var timed uint64
	for _, arm := range []Arm{j.arm, j.baseline} {
		timed += cmp.Or(arm.Time, &Spending{}).Connections
	}
	return min(j.arm.Flows, j.baseline.Flows) < leastFlows && timed > 0 &&
		j.arm.responsesFrom(0).Count+j.baseline.responsesFrom(0).Count >= manyResponses*timed
}
