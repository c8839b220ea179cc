//go:build vm

package main

import (
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/lab/emulator"
)

//vm:once
func TestEachVRFHasRecordsOfItsOwn(t *testing.T) {
	kerneltest.RequireVM(t)
	c := newClients(t)
	c.expect("", "load glide --as $a")
	c.teach("2001:db8:1::1", "")

	c.ip(c.link.Sender, "link add blue index 77 up type vrf table 7")
	c.ip(c.link.Sender, "link set "+emulator.Device+" master blue")
	c.ip(c.link.Sender, "-6 address replace "+emulator.SenderAddr(true).String()+"/128 dev "+emulator.Device+" nodad")
	c.ip(c.link.Sender, "-6 route add 2001:db8::/32 dev "+emulator.Device+" vrf blue")
	c.teach("2001:db8:1::1", "blue")
	c.wantKeys("prefixes list", "2001:db8:1::/48", "2001:db8:1::/48%77")
}
