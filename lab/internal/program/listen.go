package program

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"slices"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
)

const pollInterval = 20 * time.Millisecond

// AwaitListener returns the lowest port on which the namespace takes connections from outside, once its ports
// have stopped changing. A command that ends well may have left a daemon behind, so only a failure ends the wait early.
func (p *Process) AwaitListener(ctx context.Context, ns *emulator.Namespace, patience time.Duration) (uint16, error) {
	var before []netip.AddrPort
	for deadline := time.Now().Add(patience); ; {
		now, err := listeners(ns)
		if err != nil {
			return 0, err
		}
		open := slices.IndexFunc(now, func(a netip.AddrPort) bool { return !a.Addr().IsLoopback() })
		late := time.Now().After(deadline)
		switch failure := p.Failure(); {
		case failure != nil:
			return 0, fmt.Errorf("the server failed before it listened: %w", failure)
		case open >= 0 && (late || slices.Equal(before, now)):
			return now[open].Port(), nil
		case late && len(now) > 0:
			return 0, fmt.Errorf("the server listens only on %s, which the client cannot reach; make it listen on every address", now[0])
		case late:
			return 0, fmt.Errorf("the server did not listen on any TCP port within %s", units.Duration(patience))
		}
		before = now
		select {
		case <-ctx.Done():
			return 0, ctx.Err()
		case <-time.After(pollInterval):
		}
	}
}

// listeners returns a namespace's listening TCP sockets, by port.
func listeners(ns *emulator.Namespace) (addresses []netip.AddrPort, err error) {
	err = ns.Do(func() error {
		thread, err := procfs.NewFS("/proc/thread-self")
		if err != nil {
			return err
		}
		for _, list := range []func() (procfs.NetTCP, error){thread.NetTCP, thread.NetTCP6} { //nolint:staticcheck // it needs no module, unlike sock_diag
			sockets, err := list()
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			for _, socket := range sockets {
				if address, _ := netip.AddrFromSlice(socket.LocalAddr); socket.St == unix.BPF_TCP_LISTEN {
					addresses = append(addresses, netip.AddrPortFrom(address.Unmap(), uint16(socket.LocalPort)))
				}
			}
		}
		return nil
	})
	slices.SortFunc(addresses, func(a, b netip.AddrPort) int { return cmp.Or(cmp.Compare(a.Port(), b.Port()), a.Compare(b)) })
	return addresses, err
}
