//go:build vm

//vm:virtualtime

package field_test

import (
	"testing"

	"ssctl/internal/testing/kerneltest"
)

// The kernel sizes a send buffer for doubling.
func TestRapidStartKeepsTriplingWithAStockSendBuffer(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	try(t, func(a *attempt) {
		b := a.bed("rapidstart", longPath())
		b.enlargeReceiver()
		b.dial().wantGrowth(3, 700)
	})
}

func TestRapidStartsRecoveryLandsOnBetaTimesWhatThePathHolds(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	sizes := map[string]struct{ bdp, buffer int64 }{"0.25 BDP": {60, 15}, "1 BDP": {60, 60}, "4 BDP": {60, 240}}
	each(t, keys(sizes), func(a *attempt, name string) {
		bdp, buffer := sizes[name].bdp, sizes[name].buffer
		b := a.bed("rapidstart", path(60*ms, bdp, buffer))
		check(b.EnlargeBuffers())
		landed, last := b.dial().land()
		b.wantExit("loss")
		holds := float64(bdp + buffer)
		a.wantNear("the window after the recovery", float64(landed.Snd_cwnd), max(0.7*holds, float64(bdp)), 0.15) // never below the BDP
		a.want(last.Snd_cwnd >= landed.Snd_cwnd && float64(last.Snd_cwnd) <= holds, "two rounds later the window is %d", last.Snd_cwnd)
		counters := b.netstat()
		a.want(counters["TCPSackRecovery"] == 1 && counters["TCPTimeouts"] == 0,
			"%d recoveries and %d timeouts", counters["TCPSackRecovery"], counters["TCPTimeouts"])
	})
}
