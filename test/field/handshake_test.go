package field_test

import (
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"ssctl/lab/emulator"
)

// handshake is how a client reaches a server. The zero value will do.
type handshake struct {
	prepareListener, prepareClient func(fd int) error
	client                         netip.Addr
	wait                           time.Duration // before the request
	request                        int           // bytes; one if 0
}

// accept makes a flow whose sender is the server.
func (b *bed) accept(h handshake) *flow {
	b.sysctl("tcp_congestion_control", b.name)
	return &flow{b.subject, connect(b.attempt, b.Sender, b.Receiver, emulator.SenderAddr(h.client.Is6()), h)}
}

func preparing(prepare func(fd int) error) func(_, _ string, raw syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		if prepare != nil {
			check(raw.Control(func(fd uintptr) { err = prepare(int(fd)) }))
		}
		return err
	}
}

// connect returns a connection whose Sender was accepted in server, once it has read the request.
func connect(a *attempt, server, client *emulator.Namespace, address netip.Addr, h handshake) *emulator.Conn {
	var listener net.Listener
	config := net.ListenConfig{Control: preparing(h.prepareListener)}
	config.SetMultipathTCP(false)
	check(server.Do(func() (err error) {
		listener, err = config.Listen(a.Context(), "tcp", netip.AddrPortFrom(address, 0).String())
		return err
	}))
	defer listener.Close()
	dialer := net.Dialer{Control: preparing(h.prepareClient)}
	conn := new(emulator.Conn)
	check(client.Do(func() (err error) {
		conn.Receiver, err = dialer.DialTCP(a.Context(), "tcp", netip.AddrPortFrom(h.client, 0), netip.MustParseAddrPort(listener.Addr().String()))
		return err
	}))
	time.Sleep(h.wait)
	request := make([]byte, max(h.request, 1))
	get(conn.Receiver.Write(request))
	conn.Sender, _ = get(listener.Accept()).(*net.TCPConn)
	check(conn.Sender.SetLinger(0))
	check(conn.Receiver.SetLinger(0))
	a.cleanup(func() { check(conn.Close()) })
	get(io.ReadFull(conn.Sender, request))
	return conn
}
