package policy

import (
	"strings"
	"testing"

	"ssctl/bpf"
)

func TestABlindTrialThatHasMissedOnlySpareConnectionsDoesNotClaimToKnowWhy(t *testing.T) {
	for leftOut, unsure := range map[uint64]bool{40: true, 36: false} {
		rule := Rule{Arms: []Arm{{Handed: 40, LeftOut: leftOut, Timings: &bpf.Timings{LatelyDue: 30 * bpf.LossScale}}}}
		if got := rule.untimedLately(); got == nil || strings.Contains(got.Reason, "will tell which") != unsure {
			t.Errorf("with %d of 40 left out: %+v", leftOut, got)
		}
	}
}
