package emulator

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// The receiver's port is how the emulator tells a rival's packets.
const (
	flowPort  = 5201
	rivalPort = 5202
)

// Flow describes a connection from the sender's namespace to the receiver's.
type Flow struct {
	CC    string // the sender's congestion control; its namespace's default if empty
	IPv6  bool
	Rival bool // scripted events and counts pass it by

	// These may set options before connecting: on the socket, and on the listener that later flows share.
	PrepareSender, PrepareReceiver func(fd int) error
}

// Conn is both ends of a connection. Closing either end resets it, so that nothing lingers in the kernel.
type Conn struct {
	Sender, Receiver *net.TCPConn
}

// ReceiverAddr returns the address to which flows connect.
func ReceiverAddr(ipv6 bool) netip.Addr {
	if ipv6 {
		return receiverV6.Addr()
	}
	return receiverV4.Addr()
}

// SenderAddr returns the address at which the receiver's namespace reaches the sender's.
func SenderAddr(ipv6 bool) netip.Addr {
	if ipv6 {
		return senderV6.Addr()
	}
	return senderV4.Addr()
}

// Dial connects the two namespaces, and returns when both ends are established.
// The connection is closed with the link at the latest.
func (l *Link) Dial(ctx context.Context, flow Flow) (*Conn, error) {
	address := netip.AddrPortFrom(ReceiverAddr(flow.IPv6), flowPort)
	if flow.Rival {
		address = netip.AddrPortFrom(address.Addr(), rivalPort)
	}
	acceptor, err := l.acceptorAt(ctx, address, flow.PrepareReceiver)
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{KeepAlive: -1, Control: control(flow.prepareSender)}
	dialer.SetMultipathTCP(false)
	var conn Conn
	err = l.Sender.Do(func() (err error) {
		conn.Sender, err = dialer.DialTCP(ctx, "tcp", netip.AddrPort{}, address)
		return err
	})
	if err != nil {
		return nil, err
	}
	if conn.Receiver, err = acceptor.await(ctx, conn.Sender.LocalAddr().String()); err != nil {
		return nil, errors.Join(err, conn.Sender.Close())
	}
	l.onClose(conn.Close)
	return &conn, nil
}

func (f Flow) prepareSender(fd int) error {
	if f.CC != "" {
		if err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, f.CC); err != nil {
			return fmt.Errorf("select congestion control %q: %w", f.CC, err)
		}
	}
	if f.PrepareSender != nil {
		return f.PrepareSender(fd)
	}
	return nil
}

// control makes a socket reset on close, and then hands it to prepare.
func control(prepare func(fd int) error) func(_, _ string, raw syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) error {
		return withFD(raw, func(fd int) error {
			err := unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
			if err != nil || prepare == nil {
				return err
			}
			return prepare(fd)
		})
	}
}

func withFD(raw syscall.RawConn, f func(fd int) error) error {
	var inner error
	if err := raw.Control(func(fd uintptr) { inner = f(int(fd)) }); err != nil {
		return err
	}
	return inner
}

// Info returns the sender's TCP_INFO.
func (c *Conn) Info() (info *unix.TCPInfo, err error) {
	raw, err := c.Sender.SyscallConn()
	if err != nil {
		return nil, err
	}
	err = withFD(raw, func(fd int) (err error) {
		info, err = unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
		return err
	})
	return info, err
}

// SetCC changes the sender's congestion control.
func (c *Conn) SetCC(name string) error {
	raw, err := c.Sender.SyscallConn()
	if err != nil {
		return err
	}
	return withFD(raw, Flow{CC: name}.prepareSender)
}

const chunk = 256 << 10

var (
	zeros       [chunk]byte
	readBuffers = sync.Pool{New: func() any { return new([chunk]byte) }}
)

// Send writes size bytes at the sender and returns once the receiver has read them.
// If ctx ends first, it closes the connection.
func (c *Conn) Send(ctx context.Context, size int64) error {
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	written := make(chan error, 1)
	go func() { written <- c.write(size) }()
	err := c.read(size)
	if err != nil {
		_ = c.Close() // frees the writer
	}
	if err = errors.Join(err, <-written); err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (c *Conn) write(size int64) error {
	for ; size > 0; size -= chunk {
		if _, err := c.Sender.Write(zeros[:min(size, chunk)]); err != nil {
			return errors.Join(err, c.Close())
		}
	}
	return nil
}

func (c *Conn) read(size int64) error {
	buffer, _ := readBuffers.Get().(*[chunk]byte)
	defer readBuffers.Put(buffer)
	for ; size > 0; size -= chunk {
		if _, err := io.ReadFull(c.Receiver, buffer[:min(size, chunk)]); err != nil {
			return err
		}
	}
	return nil
}

// Close closes both ends. Closing them again does nothing.
func (c *Conn) Close() (err error) {
	for _, end := range []*net.TCPConn{c.Sender, c.Receiver} {
		if end == nil {
			continue
		}
		if failure := end.Close(); !errors.Is(failure, net.ErrClosed) {
			err = errors.Join(err, failure)
		}
	}
	return err
}
