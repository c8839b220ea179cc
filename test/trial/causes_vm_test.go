//go:build vm

//vm:virtualtime
//vm:once

package trial

import (
	"fmt"
	"io"
	"math"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

// heldBack is one response on a path where all its time that the physical limit leaves over has one cause.
type heldBack struct {
	name, cause string
	path        emulator.Path
	bytes       int
	// The buffers are set if they are not 0. So is the size of the pieces that the application writes.
	receiveBuffer, sendBuffer, piece int
	pause                            time.Duration
	// slack is added to the tolerance.
	slack float64
}

func wan(mbit, millis int64) emulator.Path {
	path := emulator.Path{Rate: mbit * 1e6, RTT: time.Duration(millis) * time.Millisecond}
	path.Buffer = max(2*path.BDP(), 100e3)
	return path
}

func with(path emulator.Path, change func(*emulator.Path)) emulator.Path {
	change(&path)
	return path
}

var heldBackCases = []heldBack{
	{name: "4 kB", cause: "window", path: wan(50, 40), bytes: 4000},
	{name: "25 kB", cause: "window", path: wan(100, 20), bytes: 25_000},
	{name: "100 kB", cause: "window", path: wan(20, 50), bytes: 100_000},
	{name: "a page", cause: "window", path: wan(50, 40), bytes: 300_000},
	{name: "a page on a far, fast path", cause: "window", path: wan(200, 100), bytes: 250_000},
	// Jitter that is longer than the gaps of BBR's pace passes for a queue.
	{name: "a page with noise", cause: "window", path: with(wan(50, 40), func(p *emulator.Path) { p.Noise = 4 * time.Millisecond }), bytes: 300_000, slack: 0.28},
	{name: "a download with noise", cause: "window", path: with(wan(10, 20), func(p *emulator.Path) { p.Noise = 4 * time.Millisecond }), bytes: 1_000_000},
	{name: "a download at the link's rate", cause: "window", path: wan(10, 20), bytes: 1_500_000},
	{name: "a small receive buffer", cause: "receiver", path: wan(50, 40), bytes: 200_000, receiveBuffer: 12_000},
	// The kernel lets a writer overdraw its buffer, so the first rounds are the window's.
	{name: "a small send buffer", cause: "send_buffer", path: wan(50, 40), bytes: 1_200_000, piece: 16_000, sendBuffer: 16_000, slack: 0.13},
	{name: "a paced stream", cause: "application", path: wan(50, 40), bytes: 200_000, piece: 2000, pause: 10 * time.Millisecond},
	{name: "a stream with long pauses", cause: "application", path: wan(50, 40), bytes: 100_000, piece: 5000, pause: 60 * time.Millisecond},
	{name: "a timeout", cause: "loss", path: with(wan(50, 40), func(p *emulator.Path) { p.Drop = []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11} }), bytes: 14_000},
}

func (c heldBack) send(s *site) {
	must.OK(s.t, s.link.EnlargeBuffers())
	if c.receiveBuffer > 0 {
		must.OK(s.t, s.link.Receiver.Sysctl("net.ipv4.tcp_rmem", fmt.Sprint(4096, 2*c.receiveBuffer, 2*c.receiveBuffer)))
	}
	near, far := s.pair(s.listen())
	if c.sendBuffer > 0 {
		withFD(near.(*net.TCPConn), func(fd int) { must.OK(s.t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, c.sendBuffer)) })
	}
	go func() {
		piece := make([]byte, c.bytes)
		if c.piece > 0 {
			piece = piece[:c.piece]
		}
		for range c.bytes / len(piece) {
			_, _ = near.Write(piece) // The reader notices.
			time.Sleep(c.pause)
		}
	}()
	must.Get(io.CopyN(io.Discard, far, int64(c.bytes)))
	time.Sleep(2 * c.path.RTT)
	must.OK(s.t, near.Close())
}

// truth comes from the emulated path: one round trip, the bytes at its rate, and the case's cause.
func (c heldBack) truth(took float64) map[string]float64 {
	const onWire = 1500.0 / 1448
	trip, link := c.path.RTT.Seconds()/took, float64(c.bytes)*onWire*8/float64(c.path.Rate)/took
	return map[string]float64{"round_trip": trip, "link": link, c.cause: 1 - trip - link}
}

func TestTimeGoesToTheCausesThatThePathKnows(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	const tolerance = 0.07
	s := newSite(t, clean)
	for _, c := range heldBackCases {
		t.Run(c.name, func(t *testing.T) {
			s.t = t
			for _, cc := range []string{"cubic", "bbr"} {
				s.link = hosttest.NewLink(t, c.path)
				s.setRules(only(cc))
				c.send(s)
				got := s.await(uint64(c.bytes))
				took := float64(total(got).Microseconds)
				want, sum, text := c.truth(took/1e6), 0.0, ""
				for i, cause := range bpf.Causes() {
					var share float64
					for _, spent := range got.Spent {
						share += float64(spent[i]) / took
					}
					sum, text = sum+share, text+fmt.Sprintf(" %s %.0f/%.0f", cause.Name, 100*share, 100*want[cause.Name])
					if math.Abs(share-want[cause.Name]) > tolerance+c.slack {
						t.Fail()
					}
				}
				if t.Logf("%s in %.0f ms, percent measured and true:%s", cc, took/1000, text); math.Abs(sum-1) > 1e-9 {
					t.Errorf("the shares add up to %v", sum)
				}
			}
		})
	}
}
