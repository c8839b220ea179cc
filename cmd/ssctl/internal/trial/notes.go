package trial

import (
	"fmt"
	"strings"

	"ssctl/loader"
)

func armNotes(arm loader.Arm) (notes []string) {
	note := func(format string, args ...any) { notes = append(notes, fmt.Sprintf(format, args...)) }
	switch {
	case arm.Changed && arm.Counts == nil:
		note("%s has been loaded or unloaded since the trial began, and is not measured; apply the file again to start afresh.", arm.Name)
	case arm.Changed:
		note("The parameters of %s have changed since the trial began, so its figures may mix two settings; apply the file again to start afresh.", arm.Name)
	case arm.Counts == nil:
		note("%s is not one of ssctl's, so only its flows are counted.%s", arm.Name, standIn[arm.Name])
	}
	if arm.Missed > 0 {
		note("%s did not get %d of the connections drawn for it; they are in no arm.", arm.Name, arm.Missed)
	}
	if arm.Weight == 0 {
		note("%s has weight 0, and gets no flows.", arm.Name)
	}
	return notes
}

var standIn = map[string]string{
	"cubic": " Use the algorithm hystart in its place: that starts as CUBIC does, and is measured.",
	"reno":  " Use the algorithm classic with avoidance: reno in its place: that is measured.",
}

func selectionNotes(c Comparison) (notes []string) {
	for _, result := range c.Measures {
		if strings.HasPrefix(result.Name, reachedPrefix) && (result.Finding == Lower || result.Finding == Higher) {
			notes = append(notes, fmt.Sprintf("%s has a %s share of %s, so those times may compare unlike flows.", c.CC, result.Finding, result.Title))
		}
	}
	return notes
}
