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
	const bdp = 60
	buffers := map[string]int64{"0.25 BDP": bdp / 4, "1 BDP": bdp, "4 BDP": 4 * bdp}
	each(t, keys(buffers), func(a *attempt, name string) {
		path := path(60*ms, bdp, buffers[name])
		b := a.bed("rapidstart", path)
		check(b.EnlargeBuffers())
		landed, last := b.dial().land()
		b.wantExit("loss")
		holds := float64(bdp + buffers[name])
		a.wantNear("the window after the recovery", float64(landed.Snd_cwnd), max(0.7*holds, bdp), 0.15) // never below the BDP
		a.want(last.Snd_cwnd >= landed.Snd_cwnd && float64(last.Snd_cwnd) <= holds, "two rounds later the window is %d", last.Snd_cwnd)
		counters := b.netstat()
		a.want(counters["TCPSackRecovery"] == 1 && counters["TCPTimeouts"] == 0,
			"%d recoveries and %d timeouts", counters["TCPSackRecovery"], counters["TCPTimeouts"])
	})
}
