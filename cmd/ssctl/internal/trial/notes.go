package trial

import (
	"fmt"
	"slices"
	"strings"

	"ssctl/bpf"
	"ssctl/maps/period"
)

// notes collects sentences.
type notes []string

func (n *notes) addf(format string, args ...any) { *n = append(*n, fmt.Sprintf(format, args...)) }

// some names the first few.
func some(hosts []string) string {
	const named = 5
	if len(hosts) <= named {
		return strings.Join(hosts, ", ")
	}
	return fmt.Sprintf("%s and %d more hosts", strings.Join(hosts[:named], ", "), len(hosts)-named)
}

// hostNotes tell what the hosts did not see.
func (r Report) hostNotes() (all notes) {
	var due, proxied, timed uint64
	untimed := map[string]uint64{}
	for _, reading := range r.Readings {
		for _, arm := range reading.Arms {
			due, proxied, timed = due+arm.Due(), proxied+arm.Proxied, timed+arm.Connections
			for cause, count := range arm.Untimed() {
				untimed[cause] += count
			}
		}
	}
	for _, cause := range period.BlindnessCauses() {
		blind := hostsOf(r.Readings, func(reading period.Reading) bool { b := blindnessOf(reading); return b != nil && b.Cause == cause.Name })
		if len(blind) > 0 && len(r.Hosts()) > 1 {
			all.addf("The trial is blind on %s: %s.", some(blind), cause.Help)
		}
		// A few can be on their way while the counts are read.
		if count := untimed[cause.Name]; count > 2+due/100 {
			all.addf("%d of the %d connections that should have been timed were not: %s.", count, due, cause.Help)
		}
	}
	all.addProxied(proxied, timed)
	return all
}

func (n *notes) addProxied(proxied, timed uint64) {
	if proxied >= max(timed/4, 10) {
		n.addf("%d of %d connections had a far longer RTT than their handshake, as behind a SYN proxy or a queue that has just filled. The figures go by the data's RTT, but a rule's min_rtt and max_rtt cannot.", proxied, timed)
	}
}

// SurveyNotes tell what a survey did not see.
func SurveyNotes(seen period.ArmReading) []string {
	all := notes{}
	for _, cause := range period.BlindnessCauses() {
		if count := seen.Untimed()[cause.Name]; count > 0 {
			all.addf("%d connections were not timed: %s.", count, cause.Help)
		}
	}
	all.addProxied(seen.Proxied, seen.Connections)
	return all
}

func (r Report) armNotes(arm Arm) (all notes) {
	withdrawn := hostsOf(r.Readings, func(reading period.Reading) bool { return reading.Arm(arm.CC).Withdrawal != nil })
	if w := arm.Withdrawal; w != nil {
		all.addf("The guard on %s withdrew %s, at %s because %s. The other arms' figures include later traffic.", some(withdrawn), arm.CC, w.Since.Format("2006-01-02 15:04 MST"), w.Reason)
	}
	if slices.ContainsFunc(r.Readings, func(reading period.Reading) bool { return reading.Arm(arm.CC).Changed }) {
		all.addf("%s has changed within a period, so its figures may mix two behaviours. The next run of 'ssctl guard' begins a new one.", arm.CC)
	}
	if arm.Missed > 0 {
		all.addf("%s did not get %d of the connections drawn for it; they are in no arm.", arm.CC, arm.Missed)
	}
	if arm.Weight == 0 {
		all.addf("%s has weight 0, and gets no flows.", arm.CC)
	}
	if withheld := arm.withheld(); withheld >= 0.1 {
		all.addf("%s withheld its larger first window on %s%% of its connections, because their networks had shown no room or had lost one; see 'ssctl prefixes list'.", arm.CC, percent(withheld))
	}
	return all
}

func (j judgement) notes(conclusion Conclusion, unlikeResponses bool) (all notes) {
	if unlikeResponses {
		all.addf("%s cuts its bytes into responses differently from %s, so the intervals by size are wider. The others do not depend on that.", j.arm.CC, j.baseline.CC)
	}
	small := 3*uint64(j.arm.Weight) <= uint64(j.baseline.Weight)
	if j.time.Difference != nil && conclusion != IsWorse && small && j.arm.learns() && j.arm.Time != nil && j.arm.Time.Bound >= worthwhile {
		all.addf("%s learns from its earlier connections to the same networks, and at this share it sees few of them. With a larger one it may gain more.", j.arm.CC)
	}
	return all
}

func (a Arm) learns() bool {
	algorithm, err := bpf.Find(a.Algorithm)
	if err != nil {
		return false
	}
	_, err = algorithm.Parameter("learn")
	return err == nil && !slices.Contains(a.Parameters, "learn=off")
}
