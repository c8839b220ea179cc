package main

import (
	"net/netip"
	"slices"
	"testing"

	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

func TestPrefixesOfRealTrafficAreListedAndFlushedApartFromSavedPaths(t *testing.T) {
	c := newConfigured(t)
	c.expect("", "prefixes list", "No prefix is known.")
	c.expect("", "prefixes list -o json", "[]")
	c.expect("", "load glide --as $a --set resume=on")
	c.expect("", "load glide --as $b --set resume_lifetime=1ms")
	c.expect("", "load glide --as $c --set learn=off")
	link := c.Link()
	must.OK(t, link.Change(func(p *emulator.Path) { p.RTT *= 6 })) // A BDP of 145 kB, enough for Careful Resume.
	send := func(link *emulator.Link, name string, ipv6 bool, size int64) {
		conn := must.Get(link.Dial(t.Context(), emulator.Flow{CC: c.expand(name), IPv6: ipv6}))
		must.OK(t, conn.Send(t.Context(), size))
		must.Await(t, "the last ACK", func() bool { return must.Get(conn.Info()).Unacked == 0 })
		must.OK(t, conn.Close())
	}
	send(link, "$a", false, 1_000_000)
	send(link, "$a", true, 100_000)
	must.Await(t, "a response that shows something of its path", func() bool {
		send(link, "$b", false, 30_000)
		return len(decodeOutput[[]prefixDocument](c, "", "prefixes list $b")) > 0
	})
	send(link, "$c", false, 30_000)

	v4, v6 := netip.PrefixFrom(emulator.ReceiverAddr(false), 24).Masked(), netip.PrefixFrom(emulator.ReceiverAddr(true), 48).Masked()
	wantListed := func(line string, want ...string) []prefixDocument {
		t.Helper()
		documents := decodeOutput[[]prefixDocument](c, "", line)
		var got []string
		for _, d := range documents {
			got = append(got, d.CC+" "+d.Prefix.String()+" "+d.State)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("ssctl %s: got %q, want %q", line, got, want)
		}
		return documents
	}
	expired := "$b " + v4.String() + " expired"
	first := wantListed("prefixes list", "$a "+v4.String()+" ready", "$a "+v6.String()+" ready", expired)[0]
	if first.Bytes == 0 || first.MinRTT < 0.06 || first.MinRTT > 1 || first.NamespaceCookie >= 1<<63 {
		t.Errorf("got %+v", first)
	}
	c.expect("", "prefixes list $a", "PREFIX BYTES MIN RTT AGE STATE NAMESPACE $a "+v4.String(), "$a "+v6.String())
	paths := decodeOutput[[]savedPathDocument](c, "", "resume list")
	if len(paths) == 0 || slices.ContainsFunc(paths, func(p savedPathDocument) bool { return p.Destination != emulator.ReceiverAddr(p.Destination.Is6()) }) {
		t.Fatalf("resume list shows %+v", paths)
	}

	c.refuses("prefixes flush $a $d", "$d")
	c.expect("", "prefixes flush $a", "Forgot 2 prefixes.")
	if left := decodeOutput[[]savedPathDocument](c, "", "resume list"); len(left) != len(paths) {
		t.Errorf("of %+v, %+v is left", paths, left)
	}
	c.expect("", "resume flush")
	wantListed("prefixes list", expired)
	c.expect("", "prefixes flush", "Forgot 1 prefix.")

	for _, avoidance := range []string{"cubic", "bbr"} {
		c.expect("", "set $a avoidance="+avoidance)
		send(c.Link(13, 14, 15, 16, 17, 18, 19, 20), "$a", false, 80_000)
		wantListed("prefixes list", "$a "+v4.String()+" withheld")
		c.expect("", "prefixes flush", "Forgot 1 prefix.")
	}
	wantListed("prefixes list")
}
