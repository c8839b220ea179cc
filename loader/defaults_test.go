package loader

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

//vm:also
func TestUnloadPutsBackEachDefaultAndReportsWhatIsLeft(t *testing.T) {
	f := newFixture(t)
	early := kerneltest.NewNetNS(t)
	early.SetSysctl(t, defaultKey, "reno")
	usual := f.ns.Sysctl(t, defaultKey)
	f.load(today().code())
	f.makeDefault()
	late := kerneltest.NewNetNS(t)
	early.SetSysctl(t, defaultKey, f.name)
	late.SetSysctl(t, defaultKey, f.name)
	client, server := connect(t, early, "")
	late.Do(t, func() {
		destination := &net.IPNet{IP: net.IPv4(192, 0, 2, 0), Mask: net.CIDRMask(24, 32)}
		must.OK(t, netlink.RouteAdd(&netlink.Route{LinkIndex: must.Get(netlink.LinkByName("lo")).Attrs().Index, Dst: destination, Table: 7, Congctl: f.name}))
	})

	outcome := f.unload()
	got := []string{f.ns.Sysctl(t, defaultKey), early.Sysctl(t, defaultKey), late.Sysctl(t, defaultKey)}
	if want := []string{usual, "reno", usual}; !slices.Equal(got, want) {
		t.Errorf("the defaults are %v, want %v", got, want)
	}
	if len(outcome.Defaults) != 3 || outcome.OldUsers != 1 || len(outcome.Routes) != 1 || !strings.HasPrefix(outcome.Routes[0], "192.0.2.0/24 in ") {
		t.Errorf("got %+v", outcome)
	}
	must.Get(client.Write([]byte("y")))
	must.Get(server.Read(make([]byte, 1)))
}

func TestTheFirstDefaultReturnsInWhateverOrderCongestionControlsGo(t *testing.T) {
	for _, order := range [][]string{{"a", "b"}, {"b", "a"}} {
		f := newFixture(t)
		f.ns.SetSysctl(t, defaultKey, "reno")
		do(f, func(s *Session) (bool, error) {
			for _, suffix := range []string{"a", "b", "a", "b"} {
				must.Get(s.load(today().code(), Options{Name: f.name + suffix}))
				must.Get(s.SetDefault(f.name + suffix))
			}
			for _, suffix := range order {
				must.Get(s.Unload(f.name + suffix))
			}
			return true, nil
		})
		if got := f.ns.Sysctl(t, defaultKey); got != "reno" {
			t.Errorf("after unloading %v the default is %s", order, got)
		}
	}
}
