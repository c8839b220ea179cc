//go:build vm

//vm:virtualtime

package field_test

import (
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/kerneltest"
)

func TestGlideFillsAPathWithAShallowBufferAndLosesNothing(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	const bdp = 150
	try(t, func(a *attempt) {
		b := a.bed("glide", path(60*ms, bdp, bdp/3))
		check(b.EnlargeBuffers())
		var last unix.TCPInfo
		b.dial().stream(func(info *unix.TCPInfo) bool {
			last = *info
			return leftSlowStart(info)
		})
		b.wantExit("plateau")
		a.wantNear("the window at the exit", float64(last.Snd_ssthresh), 1.15*bdp, 0.1)
		a.want(last.Total_retrans == 0, "%d segments were sent again", last.Total_retrans)
	})
}
