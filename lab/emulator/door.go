package emulator

import (
	"context"
	"net"
	"net/netip"
	"sync"
)

// door is a listener that hands each accepted connection to the caller who dialled it,
// so that many can dial at once.
type door struct {
	listener *net.TCPListener
	broken   chan struct{}
	err      error // set before broken is closed

	mutex    sync.Mutex
	arrivals map[string]chan *net.TCPConn // by the sender's address
}

// doorAt returns the listener on address. Options that prepare sets on it hold for later flows too.
func (l *Link) doorAt(ctx context.Context, address netip.AddrPort, prepare func(fd int) error) (*door, error) {
	l.dialing.Lock()
	defer l.dialing.Unlock()
	if d := l.doors[address]; d != nil {
		raw, err := d.listener.SyscallConn()
		if err != nil {
			return nil, err
		}
		return d, control(prepare)("", "", raw)
	}
	config := net.ListenConfig{KeepAlive: -1, Control: control(prepare)}
	config.SetMultipathTCP(false)
	d := &door{broken: make(chan struct{}), arrivals: map[string]chan *net.TCPConn{}}
	err := l.Receiver.Do(func() error {
		listener, err := config.Listen(ctx, "tcp", address.String())
		d.listener, _ = listener.(*net.TCPListener)
		return err
	})
	if err != nil {
		return nil, err
	}
	go d.accept()
	l.doors[address] = d
	l.onClose(d.close)
	return d, nil
}

func (d *door) accept() {
	defer close(d.broken)
	for {
		conn, err := d.listener.AcceptTCP()
		if err != nil {
			d.err = err
			return
		}
		select {
		case d.slot(conn.RemoteAddr().String()) <- conn:
		default:
			_ = conn.Close() // the slot holds one that nobody came for
		}
	}
}

func (d *door) slot(from string) chan *net.TCPConn {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if d.arrivals[from] == nil {
		d.arrivals[from] = make(chan *net.TCPConn, 1)
	}
	return d.arrivals[from]
}

func (d *door) await(ctx context.Context, from string) (*net.TCPConn, error) {
	select {
	case conn := <-d.slot(from):
		return conn, nil
	case <-d.broken:
		return nil, d.err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (d *door) close() error {
	err := d.listener.Close()
	<-d.broken
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for _, slot := range d.arrivals {
		select {
		case unclaimed := <-slot:
			_ = unclaimed.Close()
		default:
		}
	}
	return err
}
