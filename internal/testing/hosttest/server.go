package hosttest

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

// Server answers each request with as many bytes as it asks for, through a link's bottleneck.
type Server struct {
	Link     *emulator.Link
	Listener *net.TCPListener
	tb       testing.TB
	// began has the congestion control that each connection was accepted with, by the client's address.
	began sync.Map
}

// Visit is one connection: the server's first congestion control, and each response's time from its request.
type Visit struct {
	CC    string
	Times []time.Duration
}

// NewLink makes a link with stock socket buffers that lasts as long as the test.
func NewLink(tb testing.TB, path emulator.Path) *emulator.Link {
	link := must.Get(emulator.New(path))
	tb.Cleanup(func() { _ = link.Close() })
	must.OK(tb, link.Sender.Sysctl("net.ipv4.tcp_no_metrics_save", "1"))
	return link
}

// Listen returns a server that accepts nothing until [Server.Serve].
func Listen(tb testing.TB, link *emulator.Link, config net.ListenConfig) *Server {
	s := &Server{Link: link, tb: tb}
	config.SetMultipathTCP(false)
	must.OK(tb, link.Sender.Do(func() error {
		listener, err := config.Listen(tb.Context(), "tcp", netip.AddrPortFrom(emulator.SenderAddr(false), 0).String())
		s.Listener, _ = listener.(*net.TCPListener)
		return err
	}))
	tb.Cleanup(func() { _ = s.Listener.Close() })
	return s
}

// blank is every response, since clearing a new one would count on the client's clock.
var blank [64 << 20]byte

// Serve answers in the background.
func (s *Server) Serve() *Server {
	go func() {
		for conn, err := s.Listener.AcceptTCP(); err == nil; conn, err = s.Listener.AcceptTCP() {
			go func() {
				defer conn.Close()
				s.began.Store(conn.RemoteAddr().String(), kerneltest.Running(conn))
				var size uint32
				for err := binary.Read(conn, binary.BigEndian, &size); err == nil; err = binary.Read(conn, binary.BigEndian, &size) {
					_, _ = conn.Write(blank[:size]) // The client notices.
				}
			}()
		}
	}()
	return s
}

// Dial connects from the link's other end.
func (s *Server) Dial() (conn net.Conn, err error) {
	ctx, cancel := context.WithTimeout(s.tb.Context(), must.Patience)
	defer cancel()
	err = s.Link.Receiver.Do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "tcp", s.Listener.Addr().String())
		return err
	})
	if err != nil {
		return nil, err
	}
	return conn, conn.SetDeadline(time.Now().Add(must.Patience))
}

// Fetch asks for each size in turn on one connection, and returns how long each took from the request.
func (s *Server) Fetch(sizes ...uint32) (times []time.Duration, err error) {
	visit, err := s.visit(sizes)
	return visit.Times, err
}

func (s *Server) visit(sizes []uint32) (visit Visit, err error) {
	conn, err := s.Dial()
	if err != nil {
		return Visit{}, err
	}
	defer conn.Close()
	for _, size := range sizes {
		began := time.Now()
		err := binary.Write(conn, binary.BigEndian, size)
		if _, readErr := io.CopyN(io.Discard, conn, int64(size)); err != nil || readErr != nil {
			return Visit{}, errors.Join(err, readErr)
		}
		visit.Times = append(visit.Times, time.Since(began))
	}
	cc, _ := s.began.LoadAndDelete(conn.LocalAddr().String())
	visit.CC, _ = cc.(string)
	return visit, nil
}

// FetchMany makes so many connections, some at a time, and ends the test if one breaks.
func (s *Server) FetchMany(connections, atOnce int, sizes ...uint32) []Visit {
	s.tb.Helper()
	var group errgroup.Group
	group.SetLimit(atOnce)
	visits := make([]Visit, connections)
	for i := range visits {
		group.Go(func() (err error) {
			visits[i], err = s.visit(sizes)
			return err
		})
	}
	must.OK(s.tb, group.Wait())
	return visits
}
