package hosttest

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/must"
)

// Connect returns the client of a new loopback connection, which runs name and resets when it is closed.
func (h *Host) Connect(name, address string) *net.TCPConn {
	h.tb.Helper()
	client, _ := h.NS.Connect(h.tb, name, address)
	must.OK(h.tb, client.SetLinger(0))
	return client
}

// Pairs makes many loopback connections cheaply. Both ends run the same congestion control, so each is two flows.
// One goroutine at a time may use it, inside the namespace.
type Pairs struct {
	name     string
	listener int
	address  unix.Sockaddr
	payload  []byte
}

// NewPairs listens on a loopback address. If busy, each end will send enough to use its window,
// and so get its state in socket storage.
func (h *Host) NewPairs(name string, address netip.Addr, busy bool) *Pairs {
	const smallSegment, segments = 100, 8
	p := &Pairs{name: name}
	h.NS.Do(h.tb, func() { p.listener = must.Get(p.socket()) })
	h.tb.Cleanup(func() { _ = unix.Close(p.listener) })
	if busy {
		p.payload = make([]byte, smallSegment*segments)
		must.OK(h.tb, unix.SetsockoptInt(p.listener, unix.IPPROTO_TCP, unix.TCP_MAXSEG, smallSegment))
	}
	must.OK(h.tb, errors.Join(unix.Bind(p.listener, &unix.SockaddrInet4{Addr: address.As4()}), unix.Listen(p.listener, 1)))
	p.address = must.Get(unix.Getsockname(p.listener))
	return p
}

// socket makes one that resets when closed, and so is gone on return.
func (p *Pairs) socket() (int, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	return fd, errors.Join(unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, p.name),
		unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}))
}

// Open returns the descriptors of both ends of a new connection.
func (p *Pairs) Open() (ends [2]int, err error) {
	if ends[0], err = p.socket(); err == nil {
		err = unix.Connect(ends[0], p.address)
	}
	if err == nil {
		ends[1], _, err = unix.Accept4(p.listener, unix.SOCK_CLOEXEC)
	}
	for i := 0; err == nil && p.payload != nil && i < len(ends); i++ {
		_, err = unix.Write(ends[i], p.payload)
	}
	return ends, err
}

// Cycle opens and resets so many connections, one after another.
func (p *Pairs) Cycle(connections int) error {
	for range connections {
		ends, err := p.Open()
		if err != nil {
			return err
		}
		if err := errors.Join(unix.Close(ends[0]), unix.Close(ends[1])); err != nil {
			return err
		}
	}
	return nil
}

// Cycle makes so many flows, an even number, and ends them in slow start.
func (h *Host) Cycle(name string, flows int) {
	h.tb.Helper()
	pairs := h.NewPairs(name, netip.AddrFrom4([4]byte{127, 0, 0, 1}), false)
	h.NS.Do(h.tb, func() { must.OK(h.tb, pairs.Cycle(flows/2)) })
}

// Hold keeps so many flows, an even number, in slow start until the test ends.
func (h *Host) Hold(name string, flows int) {
	h.tb.Helper()
	const perListener = 5000 // Finding a free port slows down as they run out.
	var held []int
	h.tb.Cleanup(func() {
		for _, fd := range held {
			_ = unix.Close(fd)
		}
	})
	for len(held) < flows {
		pairs := h.NewPairs(name, netip.AddrFrom4([4]byte{127, 0, 0, 1}), true)
		h.NS.Do(h.tb, func() {
			for range min(perListener, (flows-len(held))/2) {
				ends := must.Get(pairs.Open())
				held = append(held, ends[:]...)
			}
		})
	}
}

// NameNamespace mounts the namespace on a file of this name, as "ip netns" does.
func (h *Host) NameNamespace(name string) {
	path := filepath.Join(h.tb.TempDir(), name)
	must.OK(h.tb, errors.Join(os.WriteFile(path, nil, 0o600), unix.Mount(h.NS.Path(), path, "", unix.MS_BIND, "")))
	h.tb.Cleanup(func() { must.OK(h.tb, unix.Unmount(path, unix.MNT_DETACH)) })
}

// Inode returns the number of the namespace.
func (h *Host) Inode() uint32 {
	var stat unix.Stat_t
	must.OK(h.tb, unix.Fstat(h.NS.FD(), &stat))
	return uint32(stat.Ino)
}
