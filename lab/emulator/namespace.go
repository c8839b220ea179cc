package emulator

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/vishvananda/netns"
)

// Namespace is a network namespace without a name. It lasts while this handle or a socket holds it.
type Namespace struct{ handle netns.NsHandle }

// NewNamespace makes an empty namespace.
func NewNamespace() (*Namespace, error) {
	var ns Namespace
	err := onSpareThread(func() (err error) {
		ns.handle, err = netns.New()
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("make a network namespace: %w", err)
	}
	return &ns, nil
}

// Do calls f on a thread inside the namespace. Sockets that f opens stay there; goroutines that it
// starts run outside. f runs on another goroutine than the caller's.
func (n *Namespace) Do(f func() error) error {
	return onSpareThread(func() error {
		if err := netns.Set(n.handle); err != nil {
			return fmt.Errorf("enter the namespace: %w", err)
		}
		return f()
	})
}

// Sysctl sets a key such as "net.ipv4.tcp_ecn" inside the namespace.
func (n *Namespace) Sysctl(key, value string) error {
	if !strings.HasPrefix(key, "net.") {
		return fmt.Errorf("sysctl %s does not belong to a network namespace", key)
	}
	return n.Do(func() error {
		return os.WriteFile("/proc/sys/"+strings.ReplaceAll(key, ".", "/"), []byte(value), 0)
	})
}

// FD returns the namespace's descriptor, which is valid until Close.
func (n *Namespace) FD() int { return int(n.handle) }

// Close lets go of the namespace.
func (n *Namespace) Close() error { return n.handle.Close() }

// onSpareThread lets f change its thread's namespace. Only a thread that got back home is used again.
func onSpareThread(f func() error) error {
	result := make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		home, err := netns.Get()
		if err != nil {
			runtime.UnlockOSThread()
			result <- err
			return
		}
		err = errors.New("the function ended its goroutine")
		defer func() {
			if netns.Set(home) == nil {
				runtime.UnlockOSThread()
			}
			result <- errors.Join(err, home.Close())
		}()
		err = f()
	}()
	return <-result
}
