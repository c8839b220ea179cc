package trial

import (
	"math/rand/v2"
	"testing"
)

func TestAnArmThatHandsFlowsToBBRIsNotPraisedForCountsThatEndThere(t *testing.T) {
	random, rule := rand.New(rand.NewPCG(1, 2)), split(arm("a", 1), arm("b", 1))
	for range 5000 {
		traffic{slower: -0.3}.add(random, rule.Arms[0])
		traffic{lossy: 0.3}.add(random, rule.Arms[1])
		for _, arm := range rule.Arms {
			addTime(arm.Counts, "slow_start_time", 1000)
		}
	}
	for handedOver, want := range map[uint64]Finding{0: Better, 1500: NotEnoughData} {
		rule.Arms[0].Counts["total.handed_over"] = handedOver
		r := analyse(rule, usual)
		if got := r.result("deliver_100kb").Finding; got != want {
			t.Errorf("with %d handed over, the time to 100 kB is %s", handedOver, got)
		}
		if got := r.result("slow_start_time"); got.Finding != NoDifference {
			t.Errorf("with %d handed over: %+v", handedOver, got)
		}
	}
}
