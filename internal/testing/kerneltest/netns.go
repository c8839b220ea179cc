package kerneltest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"ssctl/internal/linux/namespaces"
)

// NetNS is a network namespace that lasts as long as a test.
type NetNS struct {
	handle netns.NsHandle
}

// NewNetNS makes a network namespace whose only device is a working loopback.
func NewNetNS(tb testing.TB) *NetNS {
	tb.Helper()
	Require(tb)
	ns := &NetNS{handle: netns.None()}
	tb.Cleanup(func() { _ = ns.handle.Close() })
	err := namespaces.Visit(func() (err error) {
		ns.handle, err = netns.New()
		return err
	}, func() error {
		return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})
	})
	if err != nil {
		tb.Fatalf("make a network namespace: %v", err)
	}
	return ns
}

// FirstNetNS returns the machine's own namespace, which a test may change only in a VM.
func FirstNetNS(tb testing.TB) *NetNS {
	tb.Helper()
	RequireVM(tb)
	handle, err := netns.GetFromPid(1)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = handle.Close() })
	return &NetNS{handle}
}

// FD returns the namespace's descriptor, which stays open until the test ends.
func (ns *NetNS) FD() int { return int(ns.handle) }

// Path names the namespace to other processes, such as "nsenter --net=PATH".
func (ns *NetNS) Path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), ns.FD()) }

// Do calls fn inside the namespace, on the caller's goroutine, so fn may call
// t.Fatal. Sockets and processes that fn makes stay in the namespace for life.
// Goroutines that fn starts are outside it.
func (ns *NetNS) Do(tb testing.TB, fn func()) {
	tb.Helper()
	err := namespaces.Visit(func() error { return netns.Set(ns.handle) }, func() error {
		fn()
		return nil
	})
	if err != nil {
		tb.Fatalf("visit the network namespace: %v", err)
	}
}

// Sysctl reads a setting of the namespace, such as "net.ipv4.tcp_wmem".
func (ns *NetNS) Sysctl(tb testing.TB, key string) string {
	tb.Helper()
	var value []byte
	var err error
	ns.Do(tb, func() { value, err = os.ReadFile(sysctlPath(key)) })
	if err != nil {
		tb.Fatal(err)
	}
	return strings.TrimSpace(string(value))
}

// SetSysctl changes a setting of the namespace.
func (ns *NetNS) SetSysctl(tb testing.TB, key, value string) {
	tb.Helper()
	if !strings.HasPrefix(key, "net.") {
		tb.Fatalf("%s does not belong to a network namespace", key)
	}
	var err error
	ns.Do(tb, func() { err = os.WriteFile(sysctlPath(key), []byte(value), 0) })
	if err != nil {
		tb.Fatalf("set %s to %q: %v", key, value, err)
	}
}

func sysctlPath(key string) string {
	return filepath.Join("/proc/sys", strings.ReplaceAll(key, ".", "/"))
}
