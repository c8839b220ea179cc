package policy

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"slices"
	"time"

	"ssctl/bpf"
	"ssctl/maps"
	"ssctl/maps/period"
)

// Period returns one of the policy's splits, with a reading of its running period.
func (p Policy) Period(rule Rule) period.Trial {
	t := period.Trial{Policy: p.Name, Rule: rule.Label, Match: rule.Match.String(), Baseline: rule.Arms[rule.BaselineArm].Name}
	r := period.Reading{Since: rule.Since.UTC(), ReadAt: time.Now().UTC(), Timed: p.Timed, Owner: p.Owner, Blind: rule.Blind}
	r.Host, _ = os.Hostname() // It is only for people.
	if rule.Guard != nil {
		r.Floor = new(rule.Guard.Floor.Seconds())
	}
	var ids []uint32
	for _, arm := range rule.Arms {
		ids = append(ids, arm.ID)
		t.Arms = append(t.Arms, period.Arm{CC: arm.Name, Algorithm: arm.Algorithm, Parameters: arm.Parameters, Revision: arm.Revision})
		r.Arms = append(r.Arms, arm.reading())
	}
	r.ID = periodID(rule.Since, ids)
	t.Readings = []period.Reading{r}
	return t
}

// PeriodID returns that of a rule's running period, as in [period.Reading].
func PeriodID(rule bpf.BoundRule) string {
	var ids []uint32
	for _, binding := range rule.Bindings {
		ids = append(ids, binding.ID)
	}
	return periodID(rule.Since, ids)
}

func periodID(since time.Time, arms []uint32) string {
	identity := sha256.New()
	fmt.Fprint(identity, since.Unix())
	for _, id := range arms {
		fmt.Fprint(identity, " ", id) // These are drawn at random for each period.
	}
	return hex.EncodeToString(identity.Sum(nil)[:8])
}

// Combine joins the periods of each kind of trial, which are given with the running ones first and
// then the latest. A period in which an arm was withdrawn joins none from after its reinstatement,
// and neither do those before it.
func Combine(periods []period.Trial) (trials []period.Trial) {
	open, seen := map[string]int{}, map[string]bool{}
	for _, p := range periods {
		reading, kind := p.Readings[0], p.Kind()
		i, known := open[kind]
		switch {
		case seen[kind+reading.ID]: // It is running, and has been saved too.
			if held := &trials[i].Readings[0]; held.ID == reading.ID && reading.Compare(*held) > 0 {
				held.Arms = reading.Arms
			}
		case known && reading.Finished && !reinstated(reading, trials[i].Readings[len(trials[i].Readings)-1]):
			trials[i].Readings = append(trials[i].Readings, reading)
		default:
			open[kind], trials = len(trials), append(trials, p)
		}
		seen[kind+reading.ID] = true
	}
	return trials
}

func reinstated(earlier, later period.Reading) bool {
	return slices.ContainsFunc(earlier.Arms, func(arm period.ArmReading) bool { return arm.Withdrawal != nil && later.Arm(arm.CC).Withdrawal == nil })
}

func (a Arm) reading() period.ArmReading {
	r := period.ArmReading{CC: a.Name, Weight: a.Weight, Flows: a.Handed, Missed: a.Missed, LeftOut: a.LeftOut, Changed: a.Changed, Withdrawal: a.Withdrawal}
	if a.Counts != nil {
		r.Counts = maps.Counts{}
	}
	for slot, count := range a.Counts {
		if count != 0 {
			r.Counts[slot] = count
		}
	}
	if a.Timings != nil {
		r.SetTimings(a.Timings)
	}
	return r
}
