package emulator

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Link is a running path between two namespaces. Its methods may be called concurrently.
//
// Both namespaces have the kernel's stock settings, but for two: their default congestion control is
// Reno, whatever the host's is, and they negotiate ECN if the path was made with marks.
type Link struct {
	Sender, Receiver *Namespace

	senderTUN, receiverTUN, wake int
	made                         time.Time
	path                         atomic.Pointer[Path]
	stats                        counters
	closing                      atomic.Bool

	mutex   sync.Mutex
	cleanup []func() error

	dialing   sync.Mutex
	acceptors map[netip.AddrPort]*acceptor
}

// New starts a link. The caller closes it.
func New(path Path) (*Link, error) {
	if err := path.check(); err != nil {
		return nil, err
	}
	l := &Link{acceptors: map[netip.AddrPort]*acceptor{}}
	l.path.Store(&path)
	if err := l.start(&path); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Link) start(path *Path) (err error) {
	if l.Sender, l.senderTUN, err = l.makeEnd(path, senderV4, senderV6); err != nil {
		return err
	}
	if l.Receiver, l.receiverTUN, err = l.makeEnd(path, receiverV4, receiverV6); err != nil {
		return err
	}
	if l.wake, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return fmt.Errorf("eventfd: %w", err)
	}
	l.onClose(func() error { return unix.Close(l.wake) })

	l.made = time.Now()
	ended := make(chan error, 1)
	go func() { ended <- l.runPump(path) }()
	l.onClose(func() error {
		l.closing.Store(true)
		return errors.Join(l.wakePump(), <-ended)
	})
	return nil
}

func (l *Link) makeEnd(path *Path, v4, v6 netip.Prefix) (ns *Namespace, tun int, err error) {
	if ns, err = NewNamespace(); err != nil {
		return nil, 0, err
	}
	l.onClose(ns.Close)
	err = ns.Do(func() (err error) {
		if tun, err = openTUN(); err != nil {
			return err
		}
		l.onClose(func() error { return unix.Close(tun) })
		return configure(path.PacketSize(), v4, v6)
	})
	if err == nil && (marks(*path) || slices.ContainsFunc(path.Branches, marks)) {
		err = ns.Sysctl("net.ipv4.tcp_ecn", "1")
	}
	if err == nil {
		// The host's default may be a registration whose counters someone relies on.
		err = ns.Sysctl("net.ipv4.tcp_congestion_control", "reno")
	}
	return ns, tun, err
}

func marks(path Path) bool { return path.MarkAbove > 0 || len(path.Mark) > 0 }

// EnlargeBuffers gives later connections socket buffers that the path cannot fill, even in a threefold overshoot.
func (l *Link) EnlargeBuffers() error {
	path := l.path.Load()
	size := min(16<<20+8*(path.BDP()+path.Buffer), 1<<30)
	limits := fmt.Sprintf("4096 %d %d", size, size)
	return errors.Join(l.Sender.Sysctl("net.ipv4.tcp_wmem", limits), l.Receiver.Sysctl("net.ipv4.tcp_rmem", limits))
}

// Change edits the path while it runs. edit replaces slices rather than writing into them.
// Packets beyond the bottleneck keep their times.
func (l *Link) Change(edit func(*Path)) error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.closing.Load() {
		return errors.New("the link is closed")
	}
	path := *l.path.Load()
	edit(&path)
	if len(path.Branches) != len(l.path.Load().Branches) {
		return errors.New("the number of branches cannot change")
	}
	if err := path.check(); err != nil {
		return err
	}
	l.path.Store(&path)
	return l.wakePump()
}

// Close ends the link and its connections. Closing it again does nothing.
func (l *Link) Close() (err error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, undo := range slices.Backward(l.cleanup) {
		err = errors.Join(err, undo())
	}
	l.cleanup = nil
	return err
}

func (l *Link) onClose(f func() error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.cleanup = append(l.cleanup, f)
}

func (l *Link) now() time.Duration { return time.Since(l.made) }

// Started returns the time from which traces and [Segment.At] count.
func (l *Link) Started() time.Time { return l.made }

func (l *Link) wakePump() error {
	_, err := unix.Write(l.wake, binary.NativeEndian.AppendUint64(nil, 1))
	return err
}
