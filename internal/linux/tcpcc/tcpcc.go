// Package tcpcc asks and tells TCP which congestion control to use, in the calling thread's
// network namespace.
package tcpcc

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ssctl/internal/linux/capability"
)

// A container's /proc/sys is read-only, and runtimes allow no mount over it. Mounted elsewhere,
// the directory still shows the namespace of whoever looks.
var defaultPath = cmp.Or(os.Getenv("SSCTL_PROC_SYS_NET"), "/proc/sys/net") + "/ipv4/tcp_congestion_control"

// Default returns the name of what new sockets get. That name need not be registered any longer.
func Default() (string, error) {
	name, err := os.ReadFile(defaultPath)
	return strings.TrimSpace(string(name)), err
}

// SetDefault points the default at the code that has this name now.
func SetDefault(name string) error {
	file, err := os.OpenFile(defaultPath, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteString(name)
	return errors.Join(err, file.Close())
}

// CheckWritable says what it would take to set the default, if this process cannot.
func CheckWritable() error {
	file, err := os.OpenFile(defaultPath, os.O_WRONLY, 0)
	switch {
	case errors.Is(err, unix.EROFS):
		return errors.New("the default cannot be changed because /proc/sys is read-only here; run the command where it is writable, or mount /proc/sys/net elsewhere and name that place in SSCTL_PROC_SYS_NET")
	case err != nil:
		return fmt.Errorf("changing the default needs CAP_NET_ADMIN (%w); repeat the command with sudo, or grant that to the service or container", err)
	}
	return file.Close()
}

// Exists reports whether the kernel has a congestion control of this name. Given CAP_NET_ADMIN,
// that includes modules, which the question loads.
//
// It asks a socket, because reading tcp_available_congestion_control cuts the list short, with
// a warning in the kernel's log, once the names fill 2 kB.
func Exists(name string) (bool, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false, os.NewSyscallError("socket", err)
	}
	defer func() { _ = unix.Close(fd) }()
	err = unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name)
	switch {
	case errors.Is(err, unix.ENOENT):
		return false, nil
	case err == nil, errors.Is(err, unix.EPERM), errors.Is(err, unix.EBUSY):
		return true, nil
	default:
		return false, os.NewSyscallError("setsockopt", err)
	}
}

// Registered is [Exists] without loading a module.
func Registered(name string) (exists bool, err error) {
	dropErr := capability.WithoutNetAdmin(func() { exists, err = Exists(name) })
	return exists, errors.Join(dropErr, err)
}

// Routes returns the destinations of the routes that choose this congestion control. The kernel
// shows that choice only while the name is registered.
func Routes(name string) (destinations []string, err error) {
	const attempts = 3
	for range attempts {
		destinations = nil
		everyTable := &netlink.Route{Table: unix.RT_TABLE_UNSPEC}
		err = netlink.RouteListFilteredIter(netlink.FAMILY_ALL, everyTable, netlink.RT_FILTER_TABLE, func(route netlink.Route) bool {
			if route.Congctl == name {
				destinations = append(destinations, route.Dst.String())
			}
			return true
		})
		if !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return destinations, err
}
