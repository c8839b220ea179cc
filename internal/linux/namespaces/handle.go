package namespaces

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/vishvananda/netns"
)

// Handle is the descriptor of a network namespace, which lasts at least until the handle is closed.
type Handle struct{ netns.NsHandle }

// New makes an empty namespace without a name.
func New() (h Handle, err error) {
	unshare := func() (err error) {
		h.NsHandle, err = netns.New()
		return err
	}
	err = aside(func() error { return visit(unshare, func() error { return nil }) })
	if err != nil {
		return Handle{netns.None()}, fmt.Errorf("make a network namespace: %w", err)
	}
	return h, nil
}

// FD returns the descriptor.
func (h Handle) FD() int { return int(h.NsHandle) }

// Do runs fn inside the namespace, on a goroutine of its own. Goroutines that fn starts are outside it.
func (h Handle) Do(fn func() error) error {
	return aside(func() error { return h.Visit(fn) })
}

// Visit is Do on the calling goroutine, which must not go on if that fails.
func (h Handle) Visit(fn func() error) error {
	return visit(func() error {
		if err := netns.Set(h.NsHandle); err != nil {
			return fmt.Errorf("%w: %w", ErrUnreachable, err)
		}
		return nil
	}, fn)
}

// SetSysctl sets a key such as "net.ipv4.tcp_ecn" inside the namespace.
func (h Handle) SetSysctl(key, value string) error {
	if !strings.HasPrefix(key, "net.") {
		return fmt.Errorf("sysctl %s does not belong to a network namespace", key)
	}
	return h.Do(func() error { return os.WriteFile(SysctlPath(key), []byte(value), 0) })
}

// SysctlPath returns the file of a key.
func SysctlPath(key string) string { return "/proc/sys/" + strings.ReplaceAll(key, ".", "/") }

// visit runs fn once enter has moved the calling thread, and brings the thread home however fn ends.
// A thread that cannot return stays locked, so that the runtime discards it with its goroutine.
func visit(enter, fn func() error) (err error) {
	runtime.LockOSThread()
	home, err := netns.GetFromPath(ownPath)
	if err != nil {
		err = fmt.Errorf("%w: %w", ErrUnreachable, err)
	} else {
		defer home.Close()
		err = enter()
	}
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer func() {
		if homeErr := netns.Set(home); homeErr != nil {
			err = errors.Join(err, fmt.Errorf("leave the network namespace: %w", homeErr))
		} else {
			runtime.UnlockOSThread()
		}
	}()
	return fn()
}

// aside waits for fn on another goroutine.
func aside(fn func() error) error {
	result := make(chan error)
	go func() {
		err := errors.New("the function ended its goroutine")
		defer func() { result <- err }()
		err = fn()
	}()
	return <-result
}
