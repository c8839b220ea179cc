package kerneltest

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"ssctl/internal/linux/namespaces"
	"ssctl/internal/testing/must"
)

// NetNS is a network namespace that lasts as long as a test.
type NetNS struct{ handle namespaces.Handle }

// NewNetNS makes a network namespace whose only device is a working loopback.
func NewNetNS(tb testing.TB) *NetNS {
	tb.Helper()
	Require(tb)
	handle, err := namespaces.New()
	ns := keep(tb, handle, err)
	ns.Do(tb, func() { must.OK(tb, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})) })
	return ns
}

// FirstNetNS returns the machine's own namespace, which a test may change only in a VM.
func FirstNetNS(tb testing.TB) *NetNS {
	tb.Helper()
	RequireVM(tb)
	handle, err := netns.GetFromPid(1)
	return keep(tb, namespaces.Handle{NsHandle: handle}, err)
}

func keep(tb testing.TB, handle namespaces.Handle, err error) *NetNS {
	tb.Helper()
	must.OK(tb, err)
	tb.Cleanup(func() { _ = handle.Close() })
	return &NetNS{handle}
}

// FD returns the namespace's descriptor, which stays open until the test ends.
func (ns *NetNS) FD() int { return ns.handle.FD() }

// Path names the namespace to other processes, such as "nsenter --net=PATH".
func (ns *NetNS) Path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), ns.FD()) }

// Do calls fn inside the namespace, on the caller's goroutine, so fn may call
// t.Fatal. Sockets and processes that fn makes stay in the namespace for life.
// Goroutines that fn starts are outside it.
func (ns *NetNS) Do(tb testing.TB, fn func()) {
	tb.Helper()
	must.OK(tb, ns.handle.Visit(func() error {
		fn()
		return nil
	}))
}

// Sysctl reads a setting of the namespace, such as "net.ipv4.tcp_wmem".
func (ns *NetNS) Sysctl(tb testing.TB, key string) string {
	tb.Helper()
	var value []byte
	var err error
	ns.Do(tb, func() { value, err = os.ReadFile(namespaces.SysctlPath(key)) })
	must.OK(tb, err)
	return strings.TrimSpace(string(value))
}

// SetSysctl changes a setting of the namespace.
func (ns *NetNS) SetSysctl(tb testing.TB, key, value string) {
	tb.Helper()
	if err := ns.handle.SetSysctl(key, value); err != nil {
		tb.Fatalf("set %s to %q: %v", key, value, err)
	}
}
