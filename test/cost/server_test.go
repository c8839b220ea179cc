//go:build vm

package cost

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/must"
)

const (
	requestBytes = 100
	socketType   = unix.SOCK_STREAM | unix.SOCK_NONBLOCK | unix.SOCK_CLOEXEC
)

// workload is responses of one size, each on a new connection or all on a lasting one.
type workload struct {
	name, title string
	size        int
	samples     int // responses, of which the median counts

	// A lasting connection is measured after so many responses, and without its handshake and close.
	unmeasured int

	receiveBuffer int
	loseSegment   int
}

func (w workload) lasting() bool { return w.unmeasured > 0 }

// clients counts all connections, so that each comes from a network of which nothing has been learnt.
var clients int

var scratch [128 << 10]byte

// measure returns what the server spends on a response.
func (p *path) measure(cc string, load workload) usage {
	var samples []usage
	p.serve(cc, load, func(exchange func()) {
		start := p.read()
		exchange()
		samples = append(samples, p.read().minus(start))
	})
	return median(samples, func(u usage) int64 { return u.instructions })
}

// profile returns what runs inside BPF programs for a response, and the number of its ACKs.
func (p *path) profile(cc string, load workload) (inside profile, acks int64) {
	profiler := startProfiler(p.tb)
	type sample struct {
		inside profile
		acks   int64
	}
	var samples []sample
	load.samples = min(load.samples, 5)
	defer func() { p.lateness = 0 }()
	p.serve(cc, load, func(exchange func()) {
		// A tick that falls into a program counts as its work, and must not do so in every sample.
		p.lateness += 7 * time.Microsecond
		start, earlierACKs := profiler.read(), p.calls.acks
		exchange()
		samples = append(samples, sample{profiler.read().minus(start), p.calls.acks - earlierACKs})
	})
	must.OK(p.tb, profiler.stop())
	middle := median(samples, func(s sample) int64 { return s.inside.instructions() / max(s.acks, 1) })
	return middle.inside, middle.acks
}

func median[T any](samples []T, by func(T) int64) T {
	slices.SortFunc(samples, func(a, b T) int { return cmp.Compare(by(a), by(b)) })
	return samples[len(samples)/2]
}

// serve has each response that counts made by a call of sample.
func (p *path) serve(cc string, load workload, sample func(exchange func())) {
	if load.receiveBuffer > 0 {
		// How a small window falls into bursts is chance, and lasts. Pairs are the same under every algorithm.
		defer p.limitBursts(2)()
	}
	defer runAlone(p.tb)()
	var listener int
	p.server.Do(p.tb, func() { listener = must.Get(unix.Socket(unix.AF_INET, socketType, 0)) })
	defer unix.Close(listener)
	must.OK(p.tb, errors.Join(
		unix.SetsockoptString(listener, unix.IPPROTO_TCP, unix.TCP_CONGESTION, cc),
		unix.SetsockoptInt(listener, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		unix.Bind(listener, &unix.SockaddrInet4{Addr: [4]byte{192, 0, 2, 1}}),
		unix.Listen(listener, 1),
	))
	exchange := func() {
		p.lossIn = load.loseSegment
		c := p.connect(listener, load.receiveBuffer)
		c.respond(load.size)
		c.close()
	}
	if load.lasting() {
		p.lossIn = load.loseSegment
		c := p.connect(listener, load.receiveBuffer)
		defer c.close()
		// The size that the kernel would choose differs by algorithm, and decides how many writes it takes.
		must.OK(p.tb, unix.SetsockoptInt(c.sender, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 2*load.size))
		exchange = func() {
			p.awaitPhase(jiffy)
			c.respond(load.size)
			c.drain() // or reading the meters would delay the last ACKs
		}
	}
	for range max(load.unmeasured, 1) { // The first fills the allocators' caches.
		exchange()
	}
	for range load.samples {
		sample(exchange)
	}
}

// connection is both sockets, and how much of a response is still to arrive.
type connection struct {
	*path
	sender, receiver int
	expected         int
}

func (p *path) connect(listener, receiveBuffer int) *connection {
	c := &connection{path: p}
	p.client.Do(p.tb, func() { c.receiver = must.Get(unix.Socket(unix.AF_INET, socketType, 0)) })
	if receiveBuffer > 0 {
		must.OK(p.tb, unix.SetsockoptInt(c.receiver, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer))
	}
	clients++
	must.OK(p.tb, unix.Bind(c.receiver, &unix.SockaddrInet4{Addr: [4]byte{198, 18 + byte(clients>>8&1), byte(clients), byte(clients>>9 + 1)}}))
	p.awaitPhase(64 * jiffy) // the step of the timers that are a second away
	if err := unix.Connect(c.receiver, must.Get(unix.Getsockname(listener))); !errors.Is(err, unix.EINPROGRESS) {
		p.tb.Fatalf("connect: %v", err)
	}
	c.await(listener, unix.POLLIN)
	var err error
	p.charge(func() { c.sender, _, err = unix.Accept4(listener, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC) })
	must.OK(p.tb, err)
	return c
}

func (c *connection) await(socket int, events int16) { c.path.await(socket, events, c.receive) }

func (c *connection) receive() {
	if c.expected > 0 {
		c.expected -= c.moved(unix.Read(c.receiver, scratch[:]))
	}
}

func (c *connection) moved(bytes int, err error) int {
	if errors.Is(err, unix.EAGAIN) {
		return 0
	}
	must.OK(c.tb, err)
	return bytes
}

func (c *connection) respond(size int) {
	c.expected = size
	must.Get(unix.Write(c.receiver, scratch[:requestBytes]))
	c.await(c.sender, unix.POLLIN)
	c.charge(func() { must.Get(unix.Read(c.sender, scratch[:])) })
	for size > 0 {
		var written int
		var err error
		c.charge(func() { written, err = unix.Write(c.sender, scratch[:min(size, len(scratch))]) })
		if size -= c.moved(written, err); size > 0 {
			c.await(c.sender, unix.POLLOUT)
		}
	}
	c.runWhile(func() bool { return c.expected > 0 }, c.receive)
}

func (c *connection) close() {
	must.OK(c.tb, unix.Close(c.receiver))
	c.await(c.sender, unix.POLLIN)
	c.charge(func() { _ = unix.Close(c.sender) })
	c.collect(time.Since(c.began))
	c.drain()
}

func (c *connection) drain() {
	c.runWhile(func() bool { return len(c.server.arriving)+len(c.client.arriving) > 0 }, c.receive)
}
