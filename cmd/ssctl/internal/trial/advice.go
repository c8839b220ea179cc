package trial

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"ssctl/internal/text/units"
	"ssctl/maps/period"
)

// percent writes a share's size without the sign, with a decimal where it is small.
func percent(share float64) string {
	size, decimals := math.Abs(100*share), 0
	if size < 1 {
		decimals = 2
	} else if size < 9.95 {
		decimals = 1
	}
	return strings.TrimSuffix(strconv.FormatFloat(size, 'f', decimals, 64), "."+strings.Repeat("0", decimals))
}

func fasterOrSlower(change float64) string {
	if change < 0 {
		return percent(change) + "% faster"
	}
	return percent(change) + "% slower"
}

// advise puts a comparison in one sentence, and says what follows from it.
func (j judgement) advise(conclusion Conclusion) (headline, next string) {
	switch conclusion {
	case IsWorse:
		headline, next = j.adviseOnHarm()
	case Blind:
		blind := j.report.blindness()
		return fmt.Sprintf("The trial of %s against %s is blind, because %s", j.arm.CC, j.baseline.CC, blind.Reason), blind.Remedy
	case IsBetter:
		headline, next = j.timeClause()+j.lossClause(), j.goFurther()
	case CannotHelp:
		s := j.spending()
		headline = fmt.Sprintf("Start-up cannot help here: %s, and %s", s.causeClause(), j.baseline.Time.boundClause())
		next = j.giveUp()
	case IsSame:
		headline, next = j.timeClause()+j.lossClause()+j.causeClause(), "there is little to gain here, so "+j.giveUp()
	default:
		headline, next = j.adviseWaiting()
	}
	if j.report.Finished {
		next = "the trial has ended"
	}
	return headline, next
}

// step adds the command that does it, where one does.
func (j judgement) step(what, flags string) string {
	if j.report.latest().Owner == "try" {
		return fmt.Sprintf("%s with 'ssctl try %s'", what, flags)
	}
	return what
}

func (j judgement) end() string { return j.step("end the trial", "--stop") }

func (j judgement) giveUp() string {
	next := j.end()
	if j.loss.Finding == Better && j.matters(j.loss) {
		next += fmt.Sprintf(", unless it is enough that %s %s", j.arm.CC, j.resends())
	}
	if remedy := remedies[j.spending().largest().Name]; remedy != "" {
		next += "; " + remedy
	}
	return next
}

func (j judgement) goFurther() (next string) {
	switch weight := float64(j.arm.Weight); {
	case weight < float64(j.baseline.Weight):
		next = j.step("raise its share", "--share 50%")
	case weight < 9*float64(j.baseline.Weight):
		next = "raise its share, or " + j.step("keep it", "--keep")
	default:
		next = j.step("keep it", "--keep")
	}
	if j.loss.Finding == NotEnoughData {
		next += ", though too few connections have resent anything to judge its resends"
	}
	return next
}

func (j judgement) adviseOnHarm() (headline, next string) {
	if j.arm.Withdrawal != nil && len(j.report.Hosts()) == 1 {
		return fmt.Sprintf("%s has been withdrawn, because %s", j.arm.CC, j.arm.Withdrawal.Reason),
			fmt.Sprintf("%s, or try again with 'ssctl guard --reinstate %s'", j.end(), j.arm.CC)
	}
	var failures, parts []string
	overall := false
	for _, harm := range j.harms {
		switch {
		case harm.Unit == Share:
			failures = append(failures, j.shareClause(harm))
		case harm.Name == OverallTime || harm.Name == OverallLoss:
			overall = true
		default:
			parts = append(parts, harm.Title)
		}
	}
	switch {
	case len(failures) > 0: // The times leave these responses out, and so would flatter the arm.
		return j.arm.CC + " " + strings.Join(failures, ", and "), j.end()
	case j.time.Difference == nil && len(parts) > 0:
		return fmt.Sprintf("%s is worse than %s in %s", j.arm.CC, j.baseline.CC, strings.Join(parts, " and in ")), j.end()
	case j.time.Difference == nil:
		return j.arm.CC + " has been withdrawn by a guard", "find out why before you raise its share"
	}
	headline = j.timeClause() + j.lossClause()
	switch {
	case overall && (j.faster() || j.loss.Finding == Better):
		return headline, "decide which matters more before you raise its share"
	case overall:
		return headline, j.end()
	case len(parts) > 0:
		return headline + ", but it is worse in " + strings.Join(parts, " and in "), "keep that traffic out of the trial before you raise its share"
	default:
		return headline + ", but a guard has withdrawn it", "find out why before you raise its share"
	}
}

func (j judgement) shareClause(r Result) string {
	verb := map[string]string{Unfinished: "leaves a response unfinished", Overdue: "has an overdue response"}[r.Name]
	return fmt.Sprintf("%s on %s%% of its connections, against %s%% for %s",
		verb, percent(*j.arm.ResponseValues[r.Name].Mean), percent(*j.baseline.ResponseValues[r.Name].Mean), j.baseline.CC)
}

func (j judgement) adviseWaiting() (headline, next string) {
	next = "let the trial run"
	if remedy := remedies[j.spending().largest().Name]; remedy != "" && j.baseline.Time != nil && j.baseline.Time.Bound < worthwhile {
		next += ", and expect little; " + remedy
	}
	switch {
	case j.time.Difference != nil:
		return j.timeClause() + j.lossClause() + j.causeClause(), next
	case j.arm.Flows+j.baseline.Flows == 0:
		return fmt.Sprintf("No connection has reached the trial of %s against %s yet", j.arm.CC, j.baseline.CC),
			"wait for traffic that matches it; a server that chooses its own congestion control, or whose container is older than the trial, stays out"
	case j.pooled():
		return j.pooledClause(), "to get more, give pooled connections a maximum age, bring the shares closer, or merge more hosts"
	}
	if j.spending() == nil {
		next += ", and note that an idle connection's last response counts once it sends again or closes"
	}
	return fmt.Sprintf("There is not enough data yet: %s and %s each need %d like connections above one initial window, and have %d and %d%s",
		j.arm.CC, j.baseline.CC, leastFlows, j.arm.ResponseValues[OverallTime].Flows, j.baseline.ResponseValues[OverallTime].Flows, j.causeClause()), next
}

func (j judgement) pooledClause() string {
	text := fmt.Sprintf("The connections are few and long-lived: %s has %d and %s %d, with %d responses, and a judgement takes %d in each arm",
		j.arm.CC, j.arm.Flows, j.baseline.CC, j.baseline.Flows, j.arm.responsesFrom(0).Count+j.baseline.responsesFrom(0).Count, leastFlows)
	ours, theirs := j.arm.responsesFrom(1), j.baseline.responsesFrom(1)
	if ours.Count == 0 || theirs.Count == 0 {
		return text + j.causeClause()
	}
	mean := func(r period.Responses) string {
		return units.Duration(time.Duration(r.Seconds / float64(r.Count) * float64(time.Second)))
	}
	return fmt.Sprintf("%s; unjudged, a response above one initial window takes %s against %s", text, mean(ours), mean(theirs))
}

// causeClause continues a sentence with what holds the responses back.
func (j judgement) causeClause() (text string) {
	if s := j.spending(); s != nil {
		text = ", while " + s.causeClause()
	}
	if withheld := j.arm.withheld(); withheld >= 0.5 {
		text += fmt.Sprintf(", and %s withheld its first window on %s%% of its connections", j.arm.CC, percent(withheld))
	}
	return text
}

// withheld is the share of an arm's connections that began with the kernel's window in place of a larger one.
func (a Arm) withheld() float64 {
	return min(float64(a.counts["action.first_window_withheld"])/float64(max(a.counts["total.flows_started"], leastFlows)), 1)
}

func (j judgement) timeClause() string {
	d := j.time.Difference
	if j.time.Finding == NoDifference {
		return fmt.Sprintf("%s shows no difference in time from %s (between %s and %s)", j.arm.CC, j.baseline.CC, fasterOrSlower(d.Low), fasterOrSlower(d.High))
	}
	near, far := min(math.Abs(d.Low), math.Abs(d.High)), max(math.Abs(d.Low), math.Abs(d.High))
	text := fmt.Sprintf("%s is %s than %s (%s to %s%%)", j.arm.CC, fasterOrSlower(d.Estimate), j.baseline.CC, percent(near), percent(far))
	if seconds := j.seconds(j.time, d.Estimate); seconds <= j.floor {
		text += ", which is only " + units.Duration(time.Duration(seconds*float64(time.Second)))
	}
	return text
}

func (j judgement) lossClause() string {
	switch j.loss.Finding {
	case NoDifference, NotEnoughData:
		return ""
	case j.time.Finding:
		return " and " + j.resends()
	default:
		return " but " + j.resends()
	}
}

func (j judgement) resends() string {
	e := responseMeasures[1].gather(j.report.Readings, j.arm.CC, j.baseline.CC)
	theirs := e.average(func(s stratum) float64 { return s.baseline.mean() })
	switch change := j.loss.Difference.Estimate; {
	case change < 0:
		return fmt.Sprintf("resends %s%% less", percent(change/theirs))
	case change < theirs:
		return fmt.Sprintf("resends %s%% more", percent(change/theirs))
	default:
		return fmt.Sprintf("resends %s%% of its bytes against %s%%", percent(theirs+change), percent(theirs))
	}
}
