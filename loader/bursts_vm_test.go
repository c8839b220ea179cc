//go:build vm

package loader

import (
	"errors"
	"fmt"
	"io"
	"net"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/code"
)

func (f *fixture) shell(script string) {
	f.command("sh", "-ec", script, "sh") // The arguments that follow are ignored.
}

// From Linux 7.4 on, the send hook's answer is the size of a burst.
//
//vm:virtualtime
//vm:once
func TestAFlowThatIsNotSteeredSendsCubicsBursts(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	f := newFixture(t)
	f.load(code.Of(algorithm("classic")), "pacing=off")
	f.shell("ip link set lo mtu 1500; tc qdisc add dev lo root netem delay 5ms; echo 1 >/proc/sys/net/ipv4/tcp_no_metrics_save")
	sizes := map[int]bool{}
	// The floor decides, then the rate, and then the RTT, which halves the device's largest burst once.
	for _, c := range []struct{ rate, least, rttLog int }{{1e6, 4, 0}, {8e6, 2, 0}, {1e6, 2, 13}} {
		f.shell(fmt.Sprintf("cd /proc/sys/net/ipv4; echo %d >tcp_min_tso_segs; echo %d >tcp_tso_rtt_log", c.least, c.rttLog))
		cubic, ours := f.largestBurst("cubic", c.rate), f.largestBurst(f.name, c.rate)
		if t.Logf("%+v: %d bytes", c, ours); ours != cubic || sizes[cubic] {
			t.Errorf("%+v: the largest burst has %d bytes, and %d under cubic; earlier cases had %v", c, ours, cubic, sizes)
		}
		sizes[cubic] = true
	}
}

func (f *fixture) largestBurst(name string, rate int) (largest int) {
	const size, ipv4InNetworkOrder = 500_000, unix.ETH_P_IP >> 8
	var capture int
	f.ns.Do(f, func() {
		capture = must.Get(unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, ipv4InNetworkOrder))
	})
	defer unix.Close(capture)
	must.OK(f, unix.SetsockoptInt(capture, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16*size))

	client, server := connect(f, f.ns, name)
	defer kerneltest.HangUp(client, server)
	must.OK(f, must.Get(client.SyscallConn()).Control(func(fd uintptr) {
		must.OK(f, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, rate))
	}))
	go func(client net.Conn) { _, _ = client.Write(make([]byte, size)) }(client)
	must.Get(io.CopyN(io.Discard, server, size))
	for {
		length, _, err := unix.Recvfrom(capture, nil, unix.MSG_TRUNC)
		if errors.Is(err, unix.EAGAIN) {
			return largest
		}
		largest = max(largest, must.Get(length, err))
	}
}
