//go:build vm

//vm:virtualtime

package field_test

import (
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
)

func TestGlideFillsAPathWithAShallowBufferAndLosesNothing(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	const bdp = 150
	try(t, func(a *attempt) {
		b := a.bed("glide", path(60*ms, bdp, bdp*6/10))
		check(b.EnlargeBuffers())
		// Filling such a buffer at once would stall the emulator, which shares the CPU.
		check(b.Sender.Sysctl("net.ipv4.tcp_notsent_lowat", "500000"))
		var last unix.TCPInfo
		b.dial().stream(func(info *unix.TCPInfo) bool {
			last = *info
			return leftSlowStart(info)
		})
		b.wantExit("plateau")
		a.want(last.Snd_ssthresh >= bdp && last.Snd_ssthresh <= bdp*3/2, "left at %d with a BDP of %d", last.Snd_ssthresh, bdp)
		a.want(last.Total_retrans == 0, "%d segments were sent again", last.Total_retrans)
	})
}
