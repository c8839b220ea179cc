package flows

import (
	"errors"
	"fmt"
	"net"
	"syscall"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/invalid"
	"ssctl/loader"
)

// Control returns a function for the Control of a [net.ListenConfig] or a [net.Dialer], which gives
// their connections a congestion control, ssctl's or the kernel's. Choosing one of ssctl's needs no
// privilege. One that is not loaded is an error that matches [loader.ErrNotLoaded].
//
// A listener hands on the code that it chose, even after an upgrade, until [SelectListener] is called.
func Control(name string) func(network, address string, raw syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) error {
		return onDescriptor(raw, func(fd int) error { return choose(fd, name) })
	}
}

// Select is [Control] for an open connection, which may be behind TLS. Start-up begins from the window that it has.
func Select(conn net.Conn, name string) error {
	return onConn(conn, func(fd int) error { return choose(fd, name) })
}

// SelectListener is [Control] for the connections that an open listener gets from now on.
// A TLS listener hides its socket, so give the listener below it.
func SelectListener(listener net.Listener, name string) error {
	socket, ok := listener.(syscall.Conn)
	if !ok {
		return invalid.Errorf("a %T hides its socket; give the TCP listener below it", listener)
	}
	return onSocket(socket, func(fd int) error { return choose(fd, name) })
}

func choose(fd int, name string) error {
	if err := bpf.CheckName(name); err != nil { // The kernel would cut a long one short.
		return err
	}
	notLoaded := invalid.Errorf("%q is %w; load it first", name, loader.ErrNotLoaded)
	if protocolOf(fd) == unix.IPPROTO_MPTCP { // Until it has a subflow, it takes any name.
		if exists, err := tcpcc.Exists(name); err == nil && !exists {
			return notLoaded
		}
	}
	switch err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name); {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENOENT):
		return notLoaded
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("select %s: %w; the route locks its choice, or net.ipv4.tcp_allowed_congestion_control leaves this one out", name, err)
	default:
		return fmt.Errorf("select %s: %w", name, err)
	}
}

func protocolOf(fd int) int {
	protocol, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PROTOCOL)
	return protocol
}

// onConn looks through whatever wraps a connection as [crypto/tls.Conn] does.
func onConn(conn net.Conn, use func(fd int) error) error {
	switch inner := conn.(type) {
	case syscall.Conn:
		return onSocket(inner, use)
	case interface{ NetConn() net.Conn }:
		return onConn(inner.NetConn(), use)
	default:
		return invalid.Errorf("a %T hides its socket; give the TCP connection below it, or give it a method NetConn", conn)
	}
}

func onSocket(socket syscall.Conn, use func(fd int) error) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	return onDescriptor(raw, use)
}

func onDescriptor(raw syscall.RawConn, use func(fd int) error) (err error) {
	closed := raw.Control(func(fd uintptr) {
		if protocol := protocolOf(int(fd)); protocol == unix.IPPROTO_TCP || protocol == unix.IPPROTO_MPTCP {
			err = use(int(fd))
		} else {
			err = invalid.Errorf("only a TCP socket has a congestion control, and this is another kind")
		}
	})
	return errors.Join(closed, err)
}
