//go:build vm

//vm:virtualtime

package field_test

import (
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/lab/emulator"
)

func TestHyStartLeavesWhereAndWhyTheKernelsCubicDoes(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	spike := path(100*ms, 500, 500) // on a faster one, the reader's turn at the CPU decides how many ACKs there are
	spike.Spikes = []emulator.Spike{{At: 380 * ms, For: 200 * ms, Add: 30 * ms}}
	paths := map[string]emulator.Path{"short": path(10*ms, 50, 400), "slow": path(200*ms, 30, 400), "spike": spike}
	each(t, keys(paths), func(a *attempt, name string) {
		kernel := a.bed("cubic", paths[name])
		kernel.dial().stream(leftSlowStart)
		counters, reason := kernel.netstat(), "delay"
		if counters["TCPHystartTrainDetect"] == 1 {
			reason = "ack_train"
		}
		ours := a.bed("hystart", paths[name])
		ours.dial().stream(leftSlowStart)
		ours.wantExit(reason)
		a.wantNear("the window at the exit by "+reason, float64(ours.report("exit").Cwnd),
			float64(counters["TCPHystartTrainCwnd"]+counters["TCPHystartDelayCwnd"]), 0.1)
	})
}
