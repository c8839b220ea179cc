package emulator

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Device is the name of the link's interface in both namespaces.
const Device = "lab0"

// deviceQueue packets can wait for the emulator's thread. Newer kernels refuse many more.
const deviceQueue = 30000

// Addresses from the ranges set aside for documentation.
var (
	senderV4   = netip.MustParsePrefix("192.0.2.1/24")
	receiverV4 = netip.MustParsePrefix("192.0.2.2/24")
	senderV6   = netip.MustParsePrefix("2001:db8::1/64")
	receiverV6 = netip.MustParsePrefix("2001:db8::2/64")
)

// openTUN makes the device in the calling thread's namespace. It goes when the descriptor is closed.
func openTUN() (int, error) {
	request, err := unix.NewIfreq(Device)
	if err != nil {
		return -1, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("open /dev/net/tun: %w", err)
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return -1, errors.Join(fmt.Errorf("make a TUN device: %w", err), unix.Close(fd))
	}
	return fd, nil
}

// configure brings up the calling thread's device. IPv6 is left out where the kernel or the MTU rules it out.
func configure(mtu int, v4, v6 netip.Prefix) error {
	device, err := netlink.LinkByName(Device)
	if err != nil {
		return err
	}
	// The host's default qdisc would pace or drop, differently from one machine to the next.
	noQueue := &netlink.GenericQdisc{
		QdiscType:  "noqueue",
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: device.Attrs().Index, Parent: netlink.HANDLE_ROOT},
	}
	err = errors.Join(netlink.LinkSetMTU(device, mtu), netlink.LinkSetTxQLen(device, deviceQueue),
		netlink.QdiscReplace(noQueue), addAddress(device, v4))
	if err != nil {
		return fmt.Errorf("set up %s: %w", Device, err)
	}
	const conf = "/proc/sys/net/ipv6/conf/" + Device
	err = errors.Join(os.WriteFile(conf+"/disable_ipv6", []byte("0"), 0), os.WriteFile(conf+"/router_solicitations", []byte("0"), 0))
	if err == nil {
		err = addAddress(device, v6)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("set up IPv6: %w", err)
	}
	return netlink.LinkSetUp(device)
}

func addAddress(device netlink.Link, prefix netip.Prefix) error {
	address := prefix.Addr()
	network := &net.IPNet{IP: address.AsSlice(), Mask: net.CIDRMask(prefix.Bits(), address.BitLen())}
	return netlink.AddrAdd(device, &netlink.Addr{IPNet: network, Flags: unix.IFA_F_NODAD})
}

// deviceDrops returns how many packets found the device's queue full.
func deviceDrops(ns *Namespace) (drops int64, err error) {
	err = ns.Do(func() error {
		device, err := netlink.LinkByName(Device)
		if err == nil {
			drops = int64(device.Attrs().Statistics.TxDropped)
		}
		return err
	})
	return drops, err
}
