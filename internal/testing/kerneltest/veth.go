package kerneltest

import (
	"errors"
	"net"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"ssctl/internal/linux/namespaces"
)

// End is one end of a veth pair.
type End struct {
	Namespace int // a descriptor
	Device    string
	Address   string // optional, with the length of its prefix
	Gateway   string // optional, for a default route
}

// Veth joins two namespaces, and brings both ends up.
func Veth(a, b End) error {
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.PeerName, veth.PeerNamespace = a.Device, b.Device, netlink.NsFd(b.Namespace)
	if err := a.do(func() error { return netlink.LinkAdd(veth) }); err != nil {
		return err
	}
	return errors.Join(a.do(a.raise), b.do(b.raise))
}

func (e End) do(fn func() error) error {
	return namespaces.Handle{NsHandle: netns.NsHandle(e.Namespace)}.Do(fn)
}

func (e End) raise() error {
	device := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: e.Device}}
	if err := netlink.LinkSetUp(device); err != nil || e.Address == "" {
		return err
	}
	address, err := netlink.ParseAddr(e.Address)
	if err != nil {
		return err
	}
	if err := netlink.AddrAdd(device, address); err != nil || e.Gateway == "" {
		return err
	}
	return netlink.RouteAdd(&netlink.Route{Gw: net.ParseIP(e.Gateway)})
}
