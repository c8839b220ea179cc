package hosttest

import (
	"context"
	"net"
	"time"

	"github.com/vishvananda/netlink"

	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

// LostSegment is the one that [Host.Lose] drops. Slow start has then added a segment for each
// before it, so the window at the exit is above 32 and at most 64.
const LostSegment = 30

// Link makes an emulated path of 20 Mbit/s and 10 ms with a deep buffer, which loses only these
// segments. Its sender's timers are out of the way, so a stalled machine changes no flow's fate.
func (h *Host) Link(drop ...int) *emulator.Link {
	const timeoutMillis = 30_000
	link := must.Get(emulator.New(emulator.Path{Rate: 20e6, RTT: 10 * time.Millisecond, Buffer: 10e6, Drop: drop}))
	h.tb.Cleanup(func() { _ = link.Close() })
	must.OK(h.tb, link.EnlargeBuffers())
	must.OK(h.tb, link.Sender.Sysctl("net.ipv4.tcp_early_retrans", "0"))
	must.OK(h.tb, link.Sender.Do(func() error {
		return netlink.RouteReplace(&netlink.Route{
			LinkIndex: must.Get(netlink.LinkByName(emulator.Device)).Attrs().Index,
			Dst:       netlink.NewIPNet(net.IP(emulator.ReceiverAddr(false).AsSlice())),
			RtoMin:    timeoutMillis, RtoMinLock: true,
		})
	}))
	return link
}

// Send opens a connection over a link, and returns it when size bytes have been acknowledged.
func (h *Host) Send(link *emulator.Link, name string, size int64) *emulator.Conn {
	h.tb.Helper()
	ctx, cancel := context.WithTimeout(h.tb.Context(), must.Patience)
	defer cancel()
	conn := must.Get(link.Dial(ctx, emulator.Flow{CC: name}))
	h.SendMore(conn, size)
	return conn
}

// SendMore returns when size more bytes have been acknowledged.
func (h *Host) SendMore(conn *emulator.Conn, size int64) {
	h.tb.Helper()
	ctx, cancel := context.WithTimeout(h.tb.Context(), must.Patience)
	defer cancel()
	must.OK(h.tb, conn.Send(ctx, size))
	must.Await(h.tb, "the last ACK", func() bool { return must.Get(conn.Info()).Unacked == 0 })
}

// Lose sends 250 kB in one write and loses [LostSegment], which ends slow start. The connection stays open.
func (h *Host) Lose(name string) *emulator.Conn {
	h.tb.Helper()
	return h.Send(h.Link(LostSegment), name, 250_000)
}
