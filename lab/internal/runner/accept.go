package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
	"ssctl/lab/internal/scenario"
)

// accept lets a client connect and ask for its first response, and returns when it asked. Each connection has
// a listener of its own, so that it accepts no other's.
func (w workload) accept(ctx context.Context, conn *emulator.Conn, client netip.AddrPort, wanted int64) (asked time.Time, err error) {
	defer func() {
		if err != nil {
			_ = conn.Close()
		}
	}()
	config := net.ListenConfig{KeepAlive: -1, Control: before(w.prepareSender)}
	config.SetMultipathTCP(false)
	var listener net.Listener
	err = w.link.Sender.Do(func() (err error) {
		listener, err = config.Listen(ctx, "tcp", netip.AddrPortFrom(emulator.SenderAddr(w.IPv6), 0).String())
		return err
	})
	if err != nil {
		return asked, err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	dialer := net.Dialer{KeepAlive: -1, Control: before(w.prepareClient)}
	dialer.SetMultipathTCP(false)
	err = w.link.Receiver.Do(func() (err error) {
		conn.Receiver, err = dialer.DialTCP(ctx, "tcp", client, listener.Addr().(*net.TCPAddr).AddrPort())
		return err
	})
	if err != nil {
		return asked, err
	}
	asked = time.Now()
	defer context.AfterFunc(ctx, func() { _ = conn.Receiver.Close() })()
	if err := errors.Join(conn.Receiver.SetLinger(0), message{Wanted: wanted}.send(conn.Receiver)); err != nil {
		return asked, err
	}
	if conn.Sender, err = listener.(*net.TCPListener).AcceptTCP(); err != nil {
		return asked, err
	}
	return asked, conn.Sender.SetLinger(0)
}

// prepareSender sets the options of a sender's socket, or of the listener that it comes from.
func (w workload) prepareSender(fd int) (err error) {
	if err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, w.cc.name()); err != nil {
		return fmt.Errorf("select congestion control %q: %w", w.cc.name(), err)
	}
	if w.cc.oracle {
		err = w.paceOracle(fd)
	}
	if mark := w.Sender.LowWater; mark > 0 {
		err = cmp.Or(err, unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, int(mark)))
	}
	return err
}

func (w workload) paceOracle(fd int) error {
	return unix.SetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, uint64(scenario.FairShare(w.Scenario, w.path)))
}

func (w workload) prepareClient(fd int) error {
	if w.Sender.FastOpen {
		return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_FASTOPEN_CONNECT, 1)
	}
	// The connections of a busy server's client all have its branch's port.
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
}

// prepareEnds sets what belongs to the namespaces, and not to a socket.
func (w workload) prepareEnds() (err error) {
	if w.Sender.FastOpen {
		// Without a cookie, as if the client had one from an earlier connection.
		err = cmp.Or(w.link.Receiver.Sysctl("net.ipv4.tcp_fastopen", "0x5"), w.link.Sender.Sysctl("net.ipv4.tcp_fastopen", "0x602"))
	}
	if window := w.Receiver.FirstWindow; window > 0 {
		err = cmp.Or(err, onDevice(w.link.Receiver, func(device netlink.Link) error {
			to, segments := netlink.NewIPNet(emulator.SenderAddr(w.IPv6).AsSlice()), max(int(window)/w.Path.PacketSize(), 1)
			return netlink.RouteReplace(&netlink.Route{LinkIndex: device.Attrs().Index, Dst: to, InitRwnd: segments})
		}))
	}
	return err
}

// before makes a function that a dialer or a listener calls with its new socket.
func before(use func(fd int) error) func(_, _ string, raw syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		failure := raw.Control(func(fd uintptr) { err = use(int(fd)) })
		return cmp.Or(failure, err)
	}
}

func control(end *net.TCPConn, use func(fd int) error) error {
	raw, err := end.SyscallConn()
	if err != nil {
		return err
	}
	return before(use)("", "", raw)
}
