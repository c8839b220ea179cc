package trial

import (
	"fmt"
	"strings"
)

func armNotes(r Report, arm Arm) (notes []string) {
	note := func(format string, args ...any) { notes = append(notes, fmt.Sprintf(format, args...)) }
	var retuned, replaced, handsOver bool
	for _, reading := range r.Readings {
		part := reading.arm(arm.CC)
		retuned, replaced = retuned || part.Changed && part.Counts != nil, replaced || part.Changed && part.Counts == nil
		handsOver = handsOver || part.handsOver()
		if part.Withdrawal != nil {
			note("The guard on %s withdrew %s at %s, because %s. The other arms' figures include later traffic.",
				reading.Host, arm.CC, part.Withdrawal.Since.Format("2006-01-02 15:04 MST"), part.Withdrawal.Reason)
		}
		if reading.Timed && part.Flows >= leastFlows && part.Connections < part.Flows/2 {
			note("On %s, only %d of %s's %d connections were timed. The others have sent nothing, lie outside the timed cgroup, or had their callbacks cleared by another program.",
				reading.Host, part.Connections, arm.CC, part.Flows)
		}
	}
	if replaced {
		note("%s has been loaded or unloaded since the trial began, so its figures may mix two congestion controls; apply the trial again to start afresh.", arm.CC)
	}
	if retuned {
		note("The parameters of %s have changed since the trial began, so its figures may mix two settings; apply the trial again to start afresh.", arm.CC)
	}
	if handsOver {
		note("%s hands flows to BBR. Its responses are measured to the end, but its own counts stop there, so the measures of start-up that need whole flows are left out.", arm.CC)
	}
	if arm.Missed > 0 {
		note("%s did not get %d of the connections drawn for it; they are in no arm.", arm.CC, arm.Missed)
	}
	if arm.Weight == 0 {
		note("%s has weight 0, and gets no flows.", arm.CC)
	}
	return notes
}

// selectionNotes warn of measures that may not be over the same kind of connections in both arms.
func selectionNotes(c Comparison, baseline string, unlikeResponses bool) (notes []string) {
	differs := func(r Result) bool { return r.Finding == Lower || r.Finding == Higher }
	if unlikeResponses {
		notes = append(notes, fmt.Sprintf("%s cuts its bytes into responses differently from %s, so the intervals by size are wider. The others do not depend on that.", c.CC, baseline))
	}
	if r := c.Response(unfinishedName); differs(r) {
		notes = append(notes, fmt.Sprintf("%s has a %s share of %s, by %s points. Such a response has no time, and is left out.", c.CC, r.Finding, r.Title, percent(r.Difference.Estimate)))
	}
	for _, r := range c.Measures {
		if strings.HasPrefix(r.Name, reachedPrefix) && differs(r) {
			notes = append(notes, fmt.Sprintf("%s has a %s share of %s, so those times may compare unlike flows.", c.CC, r.Finding, r.Title))
		}
	}
	return notes
}
