package kerneltest

import (
	"errors"
	"io"
	"net"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/must"
)

// Choose returns a Control function that selects a congestion control. An empty name leaves the default.
func Choose(name string) func(_, _ string, raw syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		if name == "" {
			return nil
		}
		closed := raw.Control(func(fd uintptr) {
			err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name)
		})
		return errors.Join(closed, err)
	}
}

// Connect opens a connection to a loopback address, and sends a byte. The client runs name, or the
// default if that is empty, and the server Reno. It is reset when the test ends.
func (ns *NetNS) Connect(tb testing.TB, name, address string) (client, server *net.TCPConn) {
	tb.Helper()
	ns.Do(tb, func() {
		config := net.ListenConfig{Control: Choose("reno")}
		config.SetMultipathTCP(false)
		listener := must.Get(config.Listen(tb.Context(), "tcp", net.JoinHostPort(address, "0")))
		defer listener.Close()
		client = must.Get((&net.Dialer{Control: Choose(name)}).DialContext(tb.Context(), "tcp", listener.Addr().String())).(*net.TCPConn)
		server = must.Get(listener.Accept()).(*net.TCPConn)
	})
	tb.Cleanup(func() { HangUp(client, server) })
	must.Get(client.Write([]byte("x")))
	must.Get(io.ReadFull(server, make([]byte, 1)))
	return client, server
}

// HangUp resets TCP connections, so that their sockets are gone on return.
func HangUp(conns ...net.Conn) {
	for _, conn := range conns {
		_ = conn.(*net.TCPConn).SetLinger(0)
		_ = conn.Close()
	}
}

// Running returns the congestion control of a socket.
func Running(conn syscall.Conn) (name string) {
	_ = must.Get(conn.SyscallConn()).Control(func(fd uintptr) {
		name = must.Get(unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION))
	})
	return name
}
