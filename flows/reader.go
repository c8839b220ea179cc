package flows

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/linux/capability"
	"ssctl/loader"
)

// Reader tells how this process's own connections are doing. It takes no tracer, costs the flows nothing,
// and follows loads and upgrades. Any goroutine may use it, and the zero value reads the usual host.
type Reader struct {
	Host loader.Host

	mu      sync.Mutex
	sources map[string]*source
}

// Read describes an open connection, which may be behind TLS. If that runs none of ssctl's algorithms,
// as in a trial's baseline or after the hand-over to BBR, the flow has only CC and what the kernel
// tells, such as the window. It never has a namespace.
//
// Reading takes the right to read the pins, or nothing for a private load. Where both ends speak MPTCP
// it describes the first subflow, and also takes CAP_BPF and a search of this thread's network namespace.
func (r *Reader) Read(conn net.Conn) (flow Flow, err error) {
	err = onConn(conn, func(fd int) (err error) {
		flow, err = r.read(fd, endpoint(conn.LocalAddr()), endpoint(conn.RemoteAddr()))
		return err
	})
	return flow, err
}

// Close releases the descriptors. The reader opens them again when it needs them.
func (r *Reader) Close() (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, src := range r.sources {
		err = errors.Join(err, src.Close())
	}
	clear(r.sources)
	return err
}

func endpoint(address net.Addr) netip.AddrPort {
	tcp, _ := address.(*net.TCPAddr)
	end := tcp.AddrPort()
	return netip.AddrPortFrom(end.Addr().Unmap().WithZone(""), end.Port())
}

func (r *Reader) read(fd int, local, remote netip.AddrPort) (flow Flow, err error) {
	name, nameErr := unix.GetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION)
	info, infoErr := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err := errors.Join(nameErr, infoErr); err != nil {
		return flow, fmt.Errorf("ask the socket: %w", err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch src, err := r.source(name); {
	case err != nil:
		return flow, err
	case src == nil:
		flow.CC = name
		flow.addKernels(info)
	case protocolOf(fd) == unix.IPPROTO_MPTCP:
		return src.findSubflow(local, remote)
	default:
		if flow, err = src.describe(info, func(in storage) ([]byte, error) { return in.Map.LookupBytes(int32(fd)) }); err != nil {
			return flow, err
		}
	}
	flow.Local, flow.Remote = local, remote
	return flow, nil
}

// stock is what a process may be running that has no right to the pins, and need not look there.
var stock = []string{"reno", "cubic", "bbr"}

// source returns nil for what is no algorithm of the host's.
func (r *Reader) source(name string) (*source, error) {
	if src := r.sources[name]; src != nil {
		if !src.Superseded() {
			return src, nil
		}
		delete(r.sources, name)
		_ = src.Close() // It was only read.
	}
	if slices.Contains(stock, name) {
		return nil, nil
	}
	registration, err := r.Host.Open(name)
	if errors.Is(err, loader.ErrNotLoaded) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if registration.Algorithm == bpf.PolicyKind {
		return nil, registration.Close()
	}
	src, err := newSource(registration)
	if err != nil {
		return nil, errors.Join(err, registration.Close())
	}
	if r.sources == nil {
		r.sources = map[string]*source{}
	}
	r.sources[name] = src
	return src, nil
}

// findSubflow searches for what has no descriptor of its own.
func (src *source) findSubflow(local, remote netip.AddrPort) (flow Flow, err error) {
	if err := capability.Require("reading the state of an MPTCP connection", capability.BPF); err != nil {
		return flow, err
	}
	var ports socketID
	binary.BigEndian.PutUint16(ports.localPort[:], local.Port())
	binary.BigEndian.PutUint16(ports.remotePort[:], remote.Port())
	err = eachSocket(context.Background(), ports, src.mapFDs(), func(s *socket) (err error) {
		if from, to := s.endpoints(); from == local && to == remote {
			flow, err = src.describeDumped(s)
		}
		return err
	})
	if err == nil && flow.CC == "" {
		err = fmt.Errorf("the subflow from %v to %v has closed, or is in another network namespace", local, remote)
	}
	return flow, err
}
