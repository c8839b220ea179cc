package trial

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestAnArmThatHandsFlowsToBBRIsNotPraisedForCountsThatEndThere(t *testing.T) {
	random, rule := rand.New(rand.NewPCG(1, 2)), split(arm("a", 1), arm("b", 1))
	for range 5000 {
		traffic{slower: -0.3}.add(random, rule.Arms[0].Counts)
		traffic{lossy: 0.3}.add(random, rule.Arms[1].Counts)
		for _, arm := range rule.Arms {
			addTime(arm.Counts, "slow_start_time", 1000)
		}
	}
	for handedOver, want := range map[uint64]Finding{0: Better, 1500: NotEnoughData} {
		rule.Arms[0].Counts["total.handed_over"] = handedOver
		r := Compare(auto, rule, usual)
		for _, name := range []string{"deliver_100kb", "retransmitting_flows"} {
			if got := r.result(name).Finding; got != want {
				t.Errorf("with %d handed over, %s is %s", handedOver, name, got)
			}
		}
		noted := slices.ContainsFunc(r.Notes, func(note string) bool { return strings.HasPrefix(note, "a hands flows to BBR") })
		if noted != (handedOver > 0) || r.result("slow_start_time").Finding != NoDifference {
			t.Errorf("with %d handed over: %q and %+v", handedOver, r.Notes, r.result("slow_start_time"))
		}
	}
}
