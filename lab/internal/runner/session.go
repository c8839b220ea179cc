package runner

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
)

const (
	// certificateBytes is the server's side of a TLS handshake.
	certificateBytes = 4000
	// requestBytes begin with the size of the response that they ask for.
	requestBytes = 200
)

var zeros [256 << 10]byte

// session is a connection that a client opened, with the server's side of it.
type session struct {
	emulator.Conn
	served               chan error
	buffer               []byte
	serverLag, clientLag time.Duration // the longest that bytes lay unread
}

// open connects, and returns when the client has the certificate. Each session has a listener of its own,
// so that it accepts no other's connection.
func (s *session) open(ctx context.Context, w workload, client netip.Addr) error {
	config := net.ListenConfig{KeepAlive: -1, Control: selectCC(w.cc.name())}
	config.SetMultipathTCP(false)
	var listener net.Listener
	err := w.link.Sender.Do(func() (err error) {
		listener, err = config.Listen(ctx, "tcp", netip.AddrPortFrom(emulator.SenderAddr(w.IPv6), 0).String())
		return err
	})
	if err != nil {
		return err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	dialer := net.Dialer{KeepAlive: -1}
	dialer.SetMultipathTCP(false)
	err = w.link.Receiver.Do(func() (err error) {
		s.Receiver, err = dialer.DialTCP(ctx, "tcp", netip.AddrPortFrom(client, 0), listener.Addr().(*net.TCPAddr).AddrPort())
		return err
	})
	if err != nil {
		return err
	}
	if err := errors.Join(s.Receiver.SetLinger(0), s.ask(certificateBytes)); err != nil {
		return err
	}
	if s.Sender, err = listener.(*net.TCPListener).AcceptTCP(); err != nil {
		return err
	}
	s.served, s.buffer = make(chan error, 1), make([]byte, 32<<10)
	go func() { s.served <- s.serve() }()
	return errors.Join(s.Sender.SetLinger(0), s.receive(ctx, certificateBytes))
}

func selectCC(name string) func(_, _ string, raw syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		failure := raw.Control(func(fd uintptr) { err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name) })
		if err = errors.Join(failure, err); err != nil {
			return fmt.Errorf("select congestion control %q: %w", name, err)
		}
		return nil
	}
}

// serve answers requests until the client has no more.
func (s *session) serve() error {
	var request [requestBytes]byte
	for {
		if _, err := io.ReadFull(s.Sender, request[:]); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		s.serverLag = max(s.serverLag, unread(s.Sender))
		for left := int(binary.BigEndian.Uint64(request[:])); left > 0; left -= len(zeros) {
			if _, err := s.Sender.Write(zeros[:min(left, len(zeros))]); err != nil {
				return err
			}
		}
	}
}

func (s *session) ask(bytes int64) error {
	var request [requestBytes]byte
	binary.BigEndian.PutUint64(request[:], uint64(bytes))
	_, err := s.Receiver.Write(request[:])
	return err
}

func (s *session) receive(ctx context.Context, bytes int64) error {
	defer context.AfterFunc(ctx, func() { _ = s.Receiver.Close() })()
	for left := int(bytes); left > 0; left -= len(s.buffer) {
		if _, err := io.ReadFull(s.Receiver, s.buffer[:min(left, len(s.buffer))]); err != nil {
			return err
		}
	}
	s.clientLag = max(s.clientLag, unread(s.Receiver))
	return nil
}

// unread returns how long ago, at least, the bytes that were just read had arrived.
func unread(end *net.TCPConn) time.Duration {
	// The kernel counts in ticks, which last up to this long.
	const tick = 10 * time.Millisecond
	info, err := (&emulator.Conn{Sender: end}).Info()
	if err != nil {
		return 0 // the next read or write reports it
	}
	return time.Duration(info.Last_data_recv)*time.Millisecond - tick
}

// finish returns the server's counts once the client's FIN, and so its last ACK, has arrived.
func (s *session) finish(ctx context.Context) (*unix.TCPInfo, error) {
	err := s.Receiver.CloseWrite()
	if err == nil {
		select {
		case err = <-s.served:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if err != nil {
		return nil, err
	}
	return s.Info()
}
