package cost

import (
	"errors"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

const (
	fixedBuffer = 1 << 20
	patience    = 10 * time.Second
	rest        = 50 * time.Millisecond // for the deferred work of the last run, which is not this one's
)

// server plays both ends from one thread, so that no scheduler's work enters the count.
type server struct {
	tb       testing.TB
	listener int
	address  unix.Sockaddr
	buffer   []byte

	took time.Duration // by the latest run
	acks int           // of one of its connections
}

func (w wire) listen(tb testing.TB, cc string, paced bool) *server {
	tb.Helper()
	s := &server{tb: tb, buffer: make([]byte, 128<<10)}
	var err error
	w.server.Do(tb, func() { s.listener, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0) })
	must.OK(tb, err)
	tb.Cleanup(func() { _ = unix.Close(s.listener) })
	must.OK(tb, unix.SetsockoptString(s.listener, unix.IPPROTO_TCP, unix.TCP_CONGESTION, cc))
	must.OK(tb, unix.SetsockoptInt(s.listener, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1))
	if paced { // any limit turns pacing on
		must.OK(tb, unix.SetsockoptUint64(s.listener, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, 1<<60))
	}
	must.OK(tb, unix.Bind(s.listener, &unix.SockaddrInet4{Addr: serverAddress}))
	must.OK(tb, unix.Listen(s.listener, 1))
	s.address, err = unix.Getsockname(s.listener)
	must.OK(tb, err)
	return s
}

// connect must be called in the client's namespace.
func (s *server) connect() (sender, receiver int) {
	receiver, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must.OK(s.tb, err)
	must.OK(s.tb, unix.Connect(receiver, s.address))
	must.OK(s.tb, unix.SetNonblock(receiver, true))
	sender, _, err = unix.Accept4(s.listener, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
	must.OK(s.tb, err)
	return sender, receiver
}

func (s *server) transfer(sender, receiver, size int) {
	for sent, received := 0, 0; received < size; {
		if sent < size {
			sent += s.moved(unix.Write(sender, s.buffer[:min(size-sent, len(s.buffer))]))
		}
		read := s.moved(unix.Read(receiver, s.buffer))
		if received += read; read > 0 {
			continue
		}
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(receiver), Events: unix.POLLIN}}, int(patience.Milliseconds()))
		if ready == 0 && err == nil {
			s.tb.Fatalf("stalled after %d of %d bytes", received, size)
		}
	}
}

func (s *server) moved(bytes int, err error) int {
	if errors.Is(err, unix.EAGAIN) {
		return 0
	}
	must.OK(s.tb, err)
	return bytes
}

func (s *server) received(sender int) int {
	info, err := unix.GetsockoptTCPInfo(sender, unix.IPPROTO_TCP, unix.TCP_INFO)
	must.OK(s.tb, err)
	return int(info.Segs_in)
}

func (s *server) serve(load workload) {
	if kerneltest.InVM() { // on real hardware, the caches would go cold
		time.Sleep(rest)
	}
	began, acks := time.Now(), 0
	for i := range load.connections {
		sender, receiver := s.connect()
		if load.untimed > 0 {
			// Autotuning would keep a memory of the start-up.
			must.OK(s.tb, unix.SetsockoptInt(sender, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, fixedBuffer))
			must.OK(s.tb, unix.SetsockoptInt(receiver, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, fixedBuffer))
			s.transfer(sender, receiver, load.untimed)
			began, acks = time.Now(), -s.received(sender)
		}
		s.transfer(receiver, sender, requestBytes)
		s.transfer(sender, receiver, load.size)
		if i == load.connections-1 {
			acks += s.received(sender)
		}
		must.OK(s.tb, errors.Join(unix.Close(sender), unix.Close(receiver)))
	}
	s.took, s.acks = time.Since(began), acks
}
