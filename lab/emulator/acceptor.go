package emulator

import (
	"context"
	"net"
	"net/netip"
	"sync"
)

// acceptor is a listener that hands each accepted connection to the caller who dialled it,
// so that many can dial at once.
type acceptor struct {
	listener *net.TCPListener
	broken   chan struct{}
	err      error // set before broken is closed

	mutex    sync.Mutex
	arrivals map[string]chan *net.TCPConn // by the sender's address
}

// acceptorAt returns the listener on address. Options that prepare sets on it hold for later flows too.
func (l *Link) acceptorAt(ctx context.Context, address netip.AddrPort, prepare func(fd int) error) (*acceptor, error) {
	l.dialing.Lock()
	defer l.dialing.Unlock()
	if a := l.acceptors[address]; a != nil {
		raw, err := a.listener.SyscallConn()
		if err != nil {
			return nil, err
		}
		return a, control(prepare)("", "", raw)
	}
	config := net.ListenConfig{KeepAlive: -1, Control: control(prepare)}
	config.SetMultipathTCP(false)
	a := &acceptor{broken: make(chan struct{}), arrivals: map[string]chan *net.TCPConn{}}
	err := l.Receiver.Do(func() error {
		listener, err := config.Listen(ctx, "tcp", address.String())
		a.listener, _ = listener.(*net.TCPListener)
		return err
	})
	if err != nil {
		return nil, err
	}
	go a.accept()
	l.acceptors[address] = a
	l.onClose(a.close)
	return a, nil
}

func (a *acceptor) accept() {
	defer close(a.broken)
	for {
		conn, err := a.listener.AcceptTCP()
		if err != nil {
			a.err = err
			return
		}
		select {
		case a.slot(conn.RemoteAddr().String()) <- conn:
		default:
			_ = conn.Close() // the slot holds one that nobody came for
		}
	}
}

func (a *acceptor) slot(from string) chan *net.TCPConn {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if a.arrivals[from] == nil {
		a.arrivals[from] = make(chan *net.TCPConn, 1)
	}
	return a.arrivals[from]
}

func (a *acceptor) await(ctx context.Context, from string) (*net.TCPConn, error) {
	select {
	case conn := <-a.slot(from):
		return conn, nil
	case <-a.broken:
		return nil, a.err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (a *acceptor) close() error {
	err := a.listener.Close()
	<-a.broken
	a.mutex.Lock()
	defer a.mutex.Unlock()
	for _, slot := range a.arrivals {
		select {
		case unwanted := <-slot:
			_ = unwanted.Close()
		default:
		}
	}
	return err
}
