// Package namespaces finds the machine's network namespaces and runs code inside them.
package namespaces

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

const ownPath = "/proc/thread-self/ns/net"

// ErrUnreachable means that a namespace has ended, or that this process may not enter it.
var ErrUnreachable = errors.New("network namespace is out of reach")

// ErrEnded comes with [ErrUnreachable] if every way to the namespace has gone.
var ErrEnded = os.ErrNotExist

// Namespace is a network namespace, and the way to it.
type Namespace struct {
	// Inode is the number that lsns shows. The kernel reuses it after the namespace ends.
	Inode uint64
	// Name is what "ip netns" calls it, if anything.
	Name string
	// PID is a process that runs in it or holds it open, or zero.
	PID int
	// Own is set for the namespace of the thread that asked for the list.
	Own bool

	paths []string
}

// String describes the namespace to a person.
func (ns Namespace) String() string {
	switch {
	case ns.Own:
		return "this namespace"
	case ns.Name != "":
		return "namespace " + strconv.Quote(ns.Name)
	case ns.PID != 0:
		return fmt.Sprintf("namespace %d (pid %d)", ns.Inode, ns.PID)
	default:
		return fmt.Sprintf("namespace %d", ns.Inode)
	}
}

// Do runs fn inside the namespace. Goroutines that fn starts are outside it.
func (ns Namespace) Do(fn func() error) error {
	if here, err := ownInode(); err == nil && here == ns.Inode {
		return fn()
	}
	target, err := ns.open()
	if err != nil {
		return err
	}
	defer func() { _ = target.Close() }()
	return Handle{netns.NsHandle(target.Fd())}.Do(fn)
}

// OnThrowawayThread calls fn on a thread that then ends, and takes along the namespaces that fn has entered.
func OnThrowawayThread(fn func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() != os.Getpid() {
			result <- fn()
			return
		}
		// Go never ends the main thread. While it is locked here, the next try gets another.
		defer runtime.UnlockOSThread()
		result <- OnThrowawayThread(fn)
	}()
	return <-result
}

func (ns Namespace) open() (*os.File, error) {
	err := os.ErrNotExist
	for _, path := range ns.paths {
		var file *os.File
		if file, err = openIfStill(path, ns.Inode); err == nil {
			return file, nil
		}
	}
	return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
}

// openIfStill looks before it opens, because a descriptor of another process may by now
// be a pipe or a device.
func openIfStill(path string, inode uint64) (*os.File, error) {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(fd) }()
	var file unix.Stat_t
	var system unix.Statfs_t
	if err := errors.Join(unix.Fstat(fd, &file), unix.Fstatfs(fd, &system)); err != nil {
		return nil, err
	}
	if system.Type != unix.NSFS_MAGIC || file.Ino != inode {
		return nil, os.ErrNotExist
	}
	return os.Open("/proc/self/fd/" + strconv.Itoa(fd))
}

func ownInode() (uint64, error) {
	var stat unix.Stat_t
	if err := unix.Stat(ownPath, &stat); err != nil {
		return 0, &os.PathError{Op: "stat", Path: ownPath, Err: err}
	}
	return stat.Ino, nil
}

// InFirst reports whether the calling thread shares the namespace of the first process.
func InFirst() bool {
	var first unix.Stat_t
	own, err := ownInode()
	return err == nil && unix.Stat("/proc/1/ns/net", &first) == nil && first.Ino == own
}

// Cookie identifies the calling thread's namespace. Unlike an inode, it is never used again.
func Cookie() (uint64, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, os.NewSyscallError("socket", err)
	}
	defer func() { _ = unix.Close(fd) }()
	cookie, err := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
	return cookie, os.NewSyscallError("getsockopt", err)
}
