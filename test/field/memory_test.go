//go:build vm

//vm:virtualtime

package field_test

import (
	"os"
	"testing"

	"ssctl/internal/testing/kerneltest"
)

func TestWithoutMemorySearchRunsPlainSlowStartAndCountsIt(t *testing.T) {
	kerneltest.RequireVM(t)
	try(t, func(a *attempt) {
		b := a.bed("search", emptyPath())
		b.presetSsthresh(60)
		f := b.dial()
		// Socket storage counts towards this limit, which older kernels keep for the whole machine.
		if b.Sender.Sysctl("net.core.optmem_max", "100") != nil {
			const limit = "/proc/sys/net/core/optmem_max"
			before := get(os.ReadFile(limit))
			defer func() { check(os.WriteFile(limit, before, 0)) }()
			check(os.WriteFile(limit, []byte("100"), 0))
		}
		f.send(30 * mss)
		a.wantNear("the window after two rounds", float64(f.info().Snd_cwnd), 40, 0.1)
		f.send(100 * mss)
		f.wantExit("ssthresh")
		f.wantCount("failure.no_memory", 1)
	})
}
