package cost

import (
	"net"
	"os/exec"
	"strconv"
	"testing"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

const device = "wire"

var serverAddress, clientAddress = [4]byte{192, 0, 2, 1}, [4]byte{192, 0, 2, 2}

// wire is two namespaces joined by a veth pair.
type wire struct{ server, client *kerneltest.NetNS }

// newWire gives the server's route a slow-start threshold, unless ssthresh is 0.
func newWire(tb testing.TB, offloads bool, ssthresh int) wire {
	tb.Helper()
	w := wire{kerneltest.NewNetNS(tb), kerneltest.NewNetNS(tb)}
	w.server.Do(tb, func() {
		veth := netlink.NewVeth(netlink.NewLinkAttrs())
		veth.Name, veth.PeerName, veth.PeerNamespace = device, device, netlink.NsFd(w.client.FD())
		must.OK(tb, netlink.LinkAdd(veth))
	})
	for ns, address := range map[*kerneltest.NetNS][4]byte{w.server: serverAddress, w.client: clientAddress} {
		ns.SetSysctl(tb, "net.ipv4.tcp_congestion_control", "reno")
		ns.SetSysctl(tb, "net.ipv4.tcp_no_metrics_save", "1")
		ns.SetSysctl(tb, "net.ipv4.tcp_max_tw_buckets", "0")
		ns.Do(tb, func() { configure(tb, address, offloads) })
	}
	if ssthresh > 0 {
		// The threshold takes effect through the metrics that the first connection leaves.
		w.server.SetSysctl(tb, "net.ipv4.tcp_no_metrics_save", "0")
		w.server.SetSysctl(tb, "net.ipv4.tcp_no_ssthresh_metrics_save", "0")
		w.server.Do(tb, func() {
			route := exec.CommandContext(tb.Context(), "ip", "route", "add", net.IP(clientAddress[:]).String(),
				"dev", device, "ssthresh", "lock", strconv.Itoa(ssthresh))
			must.OK(tb, route.Run())
		})
	}
	return w
}

func configure(tb testing.TB, address [4]byte, offloads bool) {
	tb.Helper()
	link, err := netlink.LinkByName(device)
	must.OK(tb, err)
	must.OK(tb, netlink.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: address[:], Mask: net.CIDRMask(24, 32)}}))
	must.OK(tb, netlink.LinkSetUp(link))
	if !offloads {
		switchOff(tb, unix.ETHTOOL_STSO)
		switchOff(tb, unix.ETHTOOL_SGSO)
	}
}

func switchOff(tb testing.TB, command uint32) {
	tb.Helper()
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	must.OK(tb, err)
	defer unix.Close(fd)
	request := struct {
		name  [unix.IFNAMSIZ]byte
		value *[2]uint32
		_     [16]byte
	}{value: &[2]uint32{command, 0}}
	copy(request.name[:], device)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		tb.Fatalf("ethtool command %#x: %v", command, errno)
	}
}
