//go:build vm

//vm:virtualtime
//vm:once

package emulator

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// burst is packets that leave evenly, whatever becomes of them.
type burst struct {
	packets   int
	gap, rest time.Duration // between them, and after the last
}

// A sender that does not react shows the queue alone, packet by packet.
func TestTheShaperAndCoDelTreatPacketsAsTheKernelsDo(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	for name, c := range map[string]struct {
		path    Path
		slack   int // packets by which the counts of losses, and the places in the queue, may differ
		traffic []burst
	}{
		// The bucket empties, the queue overflows, and a pause refills part of the bucket.
		"tbf": {Path{Rate: 2e6, RTT: 20 * ms, Buffer: 30e3, Shaper: 45e3}, 1, []burst{{100, 1300 * time.Microsecond, 200 * ms}, {60, 700 * time.Microsecond, 0}}},
		// The second burst comes while CoDel remembers its drop rate. Linux only approximates the square root
		// in the RFC's control law, and so drops a little sooner.
		"codel": {Path{Rate: 2e6, RTT: 20 * ms, Buffer: 1500e3, Shaper: 1506, CoDel: CoDel{Target: 5 * ms}}, 4, []burst{{300, 4700 * time.Microsecond, 300 * ms}, {150, 4700 * time.Microsecond, 0}}},
	} {
		link, err := New(c.path)
		must.OK(t, err)
		ours, theirs := delaysOver(t, link, c.traffic), delaysOver(t, netemLink(t, c.path), c.traffic)
		var oursLost, theirsLost, mostApart int
		var worst time.Duration
		for i := range ours {
			if ours[i] == 0 {
				oursLost++
			}
			if theirs[i] == 0 {
				theirsLost++
			}
			if mostApart = max(mostApart, oursLost-theirsLost, theirsLost-oursLost); ours[i] > 0 && theirs[i] > 0 {
				worst = max(worst, (ours[i] - theirs[i]).Abs())
			}
		}
		outcome := fmt.Sprintf("%s: %d of %d lost, and %d in the kernel; the counts were at most %d apart, and the delays %v",
			name, oursLost, len(ours), theirsLost, mostApart, worst)
		if t.Log(outcome); theirsLost < 20 || mostApart > c.slack || worst > c.path.SendTime(0, c.path.Shaper+int64(c.slack)*1500)+ms {
			t.Error(outcome)
		}
	}
}

// delaysOver sends full-sized datagrams, and returns how long each took, or zero if it was lost. It closes the link.
func delaysOver(t *testing.T, link *Link, traffic []burst) []time.Duration {
	t.Helper()
	defer func() { must.OK(t, link.Close()) }()
	address := net.UDPAddrFromAddrPort(netip.AddrPortFrom(ReceiverAddr(false), flowPort))
	var sender, receiver *net.UDPConn
	must.OK(t, link.Receiver.Do(func() (err error) { receiver, err = net.ListenUDP("udp", address); return err }))
	defer receiver.Close()
	must.OK(t, link.Sender.Do(func() (err error) { sender, err = net.DialUDP("udp", nil, address); return err }))
	defer sender.Close()

	var schedule []time.Time
	next := time.Now().Add(time.Second) // by then every bucket is full
	for _, b := range traffic {
		for range b.packets {
			schedule, next = append(schedule, next), next.Add(b.gap)
		}
		next = next.Add(b.rest)
	}
	delays, done := make([]time.Duration, len(schedule)), make(chan struct{})
	must.OK(t, receiver.SetReadDeadline(next.Add(time.Second)))
	go func() {
		defer close(done)
		for number := make([]byte, 4); ; {
			if _, err := receiver.Read(number); err != nil {
				return
			}
			i := binary.BigEndian.Uint32(number)
			delays[i] = time.Since(schedule[i])
		}
	}()
	datagram := make([]byte, 1500-ipv4Header-8)
	for i, at := range schedule {
		// Go's own timers are only good to a millisecond.
		for time.Until(at) > 0 {
			wait := unix.NsecToTimespec(int64(time.Until(at)))
			_ = unix.Nanosleep(&wait, nil) // an interrupted sleep is taken up again
		}
		binary.BigEndian.PutUint32(datagram, uint32(i))
		_, err := sender.Write(datagram)
		must.OK(t, err)
	}
	<-done
	return delays
}
