package runner

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
)

// certificateBytes is the server's side of a TLS handshake.
const certificateBytes = 4000

var zeros [256 << 10]byte

// session is a connection that a client opened, with the server's side of it.
type session struct {
	emulator.Conn
	served               chan error
	buffer               []byte
	stopFollowing        func()
	serverLag, clientLag time.Duration // the longest that bytes lay unread
}

// open connects, and returns when the client has the certificate.
func (s *session) open(ctx context.Context, w workload, client netip.AddrPort) (err error) {
	if _, err = w.accept(ctx, &s.Conn, client, certificateBytes); err != nil {
		return err
	}
	s.stopFollowing = w.follow(&s.Conn)
	s.served, s.buffer = make(chan error, 1), make([]byte, 32<<10)
	go func() { s.served <- s.serve() }()
	return s.receive(ctx, certificateBytes)
}

// serve answers requests until the client has no more.
func (s *session) serve() error {
	for {
		request, err := readMessage(s.Sender)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		s.serverLag = max(s.serverLag, unread(s.Sender))
		for left := int(request.Wanted); left > 0; left -= len(zeros) {
			if _, err := s.Sender.Write(zeros[:min(left, len(zeros))]); err != nil {
				return err
			}
		}
	}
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
