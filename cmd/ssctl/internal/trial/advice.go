package trial

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// negligible is the difference in time within which two arms are called alike.
const negligible = 0.03

const endTheTrial = "end the trial"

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
func (r Report) advise(arm Arm, c Comparison) (headline, next string) {
	time, loss := c.Response(OverallTime), c.Response(OverallLoss)
	switch {
	case arm.Withdrawal != nil && len(r.Readings) == 1:
		return fmt.Sprintf("%s has been withdrawn, because %s", arm.CC, arm.Withdrawal.Reason),
			fmt.Sprintf("end the trial, or try again with 'ssctl guard --reinstate %s'", arm.CC)
	case time.Difference == nil:
		return r.adviseWaiting(arm, c)
	}
	headline = r.timeClause(arm, time) + r.lossClause(arm, loss, time.Finding)
	next = r.nextStep(arm, time, loss)
	var objections []string
	if harm := harmTitles(c); time.Finding != Worse && loss.Finding != Worse && len(harm) > 0 {
		objections, next = []string{"it is worse in " + strings.Join(harm, " and in ")}, "keep that traffic out of the trial before you raise its share"
	}
	doubts := doubtsAbout(arm, c)
	if objections = append(objections, doubts...); len(objections) == 0 {
		return headline, next
	}
	joint := ", but "
	if next == endTheTrial {
		joint = ", and "
	} else if len(doubts) > 0 {
		next = "find out why before you raise its share"
	}
	return headline + joint + strings.Join(objections, ", and "), next
}

// doubtsAbout returns what speaks against an arm, and does not show in its time or loss.
func doubtsAbout(arm Arm, c Comparison) (doubts []string) {
	if c.Response(unfinishedName).Finding == Higher {
		doubts = append(doubts, "more of its connections end within a response, which the times leave out")
	}
	if arm.Withdrawal != nil {
		doubts = append(doubts, "a guard has withdrawn it")
	}
	return doubts
}

func (r Report) adviseWaiting(arm Arm, c Comparison) (headline, next string) {
	const plenty = 1000
	baseline := r.Arm(r.Baseline)
	ours, theirs := arm.ResponseValues[OverallTime].Flows, baseline.ResponseValues[OverallTime].Flows
	switch harm := harmTitles(c); {
	case !slices.ContainsFunc(r.Readings, func(r Reading) bool { return r.Timed }):
		return fmt.Sprintf("%s cannot be compared with %s, because responses are not being timed", arm.CC, r.Baseline), "run 'ssctl upgrade', which mends that or tells why"
	case len(harm) > 0:
		return fmt.Sprintf("%s is worse than %s in %s", arm.CC, r.Baseline, strings.Join(harm, " and in ")), endTheTrial
	case arm.Flows+baseline.Flows == 0:
		return fmt.Sprintf("No connection has reached the trial of %s against %s yet", arm.CC, r.Baseline), "wait for traffic that matches it"
	case baseline.ResponseValues[unfinishedName].Flows >= plenty && theirs < leastFlows && r.Affectable != nil:
		return fmt.Sprintf("Only %d of %s's %d connections sent more than one initial window, so start-up has little to change here", theirs, r.Baseline, baseline.Flows),
			endTheTrial
	default:
		return fmt.Sprintf("There is not enough data yet: %s and %s each need %d like connections above one initial window, and have %d and %d",
			arm.CC, r.Baseline, leastFlows, ours, theirs), "wait or bring the shares closer, and note that an idle connection's last response counts once it sends again or closes"
	}
}

func harmTitles(c Comparison) (titles []string) {
	for _, result := range c.Responses {
		if result.Finding == Worse {
			titles = append(titles, result.Title)
		}
	}
	return titles
}

func (r Report) timeClause(arm Arm, time Result) string {
	d := time.Difference
	if time.Finding == NoDifference {
		return fmt.Sprintf("%s shows no difference in time from %s (between %s and %s)", arm.CC, r.Baseline, fasterOrSlower(d.Low), fasterOrSlower(d.High))
	}
	near, far := min(math.Abs(d.Low), math.Abs(d.High)), max(math.Abs(d.Low), math.Abs(d.High))
	return fmt.Sprintf("%s is %s than %s (%s to %s%%)", arm.CC, fasterOrSlower(d.Estimate), r.Baseline, percent(near), percent(far))
}

func (r Report) lossClause(arm Arm, loss Result, time Finding) string {
	if loss.Finding != Better && loss.Finding != Worse {
		return ""
	}
	joint := " and"
	if time != loss.Finding {
		joint = " but"
	}
	e := responseMeasures[1].gather(r.Readings, arm.CC, r.Baseline)
	theirs := e.average(func(s stratum) float64 { return s.baseline.mean() })
	switch change := loss.Difference.Estimate; {
	case change < 0:
		return fmt.Sprintf("%s resends %s%% less", joint, percent(change/theirs))
	case change < theirs:
		return fmt.Sprintf("%s resends %s%% more", joint, percent(change/theirs))
	default:
		return fmt.Sprintf("%s resends %s%% of its bytes against %s%%", joint, percent(theirs+change), percent(theirs))
	}
}

func (r Report) nextStep(arm Arm, time, loss Result) string {
	alike := max(-time.Difference.Low, time.Difference.High) <= negligible
	switch {
	case time.Finding == Worse && loss.Finding == Better, time.Finding == Better && loss.Finding == Worse:
		return "decide which matters more before you raise its share"
	case time.Finding == Worse, loss.Finding == Worse:
		return endTheTrial
	case time.Finding == NoDifference && !alike:
		return "let the trial run"
	case time.Finding == NoDifference && loss.Finding != Better:
		return "there is little to gain here, so end the trial"
	case arm.Weight >= r.Arm(r.Baseline).Weight:
		return "raise its share, or make it the default"
	default:
		return "raise its share"
	}
}
