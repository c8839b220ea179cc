package kerneltest

import (
	"errors"
	"net"
	"syscall"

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
