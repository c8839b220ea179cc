package main

import (
	"fmt"
	"io"
	"net"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
	"ssctl/metrics"
)

// clients is a link at whose far end every address of the NAT64 and documentation prefixes answers.
type clients struct {
	*configured
	link     *emulator.Link
	listener net.Listener
}

func newClients(t *testing.T) *clients {
	c := &clients{configured: newConfigured(t)}
	c.link = c.Link()
	must.OK(t, c.link.Change(func(p *emulator.Path) { p.RTT *= 3 }))
	c.ip(c.link.Receiver, "link set lo up")
	c.ip(c.link.Receiver, "-6 route add table local "+emulator.SenderAddr(true).String()+" dev "+emulator.Device)
	for _, prefix := range []string{"64:ff9b::/32", "2001:db8::/32"} {
		c.ip(c.link.Sender, "-6 route add "+prefix+" dev "+emulator.Device)
		c.ip(c.link.Receiver, "-6 route add local "+prefix+" dev lo")
	}
	must.OK(t, c.link.Receiver.Do(func() (err error) {
		config := net.ListenConfig{Control: kerneltest.Choose("reno")}
		c.listener, err = config.Listen(t.Context(), "tcp6", "[::]:80")
		return err
	}))
	t.Cleanup(func() { _ = c.listener.Close() })
	return c
}

func (c *clients) ip(ns interface{ Do(func() error) error }, line string) {
	c.t.Helper()
	must.OK(c.t, ns.Do(func() error {
		if out, err := exec.CommandContext(c.t.Context(), "ip", strings.Fields(line)...).CombinedOutput(); err != nil {
			return fmt.Errorf("ip %s: %w: %s", line, err, out)
		}
		return nil
	}))
}

// serve sends so many bytes to a client, from a socket that is bound to the device unless that is empty.
func (c *clients) serve(address, device string, size int) {
	dialer := net.Dialer{Timeout: must.Patience, Control: func(network, address string, raw syscall.RawConn) error {
		_ = raw.Control(func(fd uintptr) { must.OK(c.t, unix.BindToDevice(int(fd), device)) })
		return kerneltest.Choose(c.expand("$a"))(network, address, raw)
	}}
	var sender net.Conn
	must.OK(c.t, c.link.Sender.Do(func() (err error) {
		sender, err = dialer.DialContext(c.t.Context(), "tcp6", net.JoinHostPort(address, "80"))
		return err
	}))
	receiver := must.Get(c.listener.Accept())
	defer kerneltest.HangUp(sender, receiver)
	go func() { _, _ = sender.Write(make([]byte, size)) }()
	must.Get(io.ReadFull(receiver, make([]byte, size)))
	must.Get(receiver.Write([]byte("x"))) // which acknowledges all
	must.Get(sender.Read(make([]byte, 1)))
}

// teach serves a client until its prefix has a record. On a busy machine a response may show nothing of its path.
func (c *clients) teach(address, device string) {
	known := c.keys("prefixes list")
	for range 5 {
		c.serve(address, device, 100_000)
		if slices.ContainsFunc(c.keys("prefixes list"), func(key string) bool { return !slices.Contains(known, key) }) {
			return
		}
	}
}

// keys returns the second column of a list.
func (c *clients) keys(line string) (keys []string) {
	for row := range strings.Lines(c.expect("", line)) {
		if fields := strings.Fields(row); fields[0] == "$a" {
			keys = append(keys, fields[1])
		}
	}
	return keys
}

func (c *clients) wantKeys(line string, want ...string) {
	c.t.Helper()
	if got := c.keys(line); !slices.Equal(got, want) {
		c.t.Errorf("ssctl %s: got %q, want %q", line, got, want)
	}
}

func TestClientsBehindNAT64HaveTheRecordsOfTheirIPv4Addresses(t *testing.T) {
	c := newClients(t)
	c.expect("", "load glide --as $a --set resume=on")
	c.serve("64:ff9b::192.0.2.33", "", 600_000)
	c.wantKeys("resume list", "192.0.2.33")
	c.expect("", "set $a resume=off")
	c.teach("64:ff9b:1:fffe::198.51.100.1", "")
	c.teach("2001:db8:122:344::203.0.113.1", "")
	c.wantKeys("prefixes list", "192.0.2.0/24", "198.51.100.0/24", "2001:db8:122::/48")

	// Each length of RFC 6052, with the clients 192.0.N.33, and with a longer prefix inside a shorter.
	c.expect("", "prefixes flush")
	c.expect("", "load glide --as $a --nat64 2001:db8:100::/40,2001:db8:122::/48,2001:db8:122:300::/56,2001:db8:122:344::/64", "Changed")
	for _, address := range []string{"2001:db8:1c0:1:21::", "2001:db8:122:c000:2:2100::", "2001:db8:122:3c0:0:321::", "2001:db8:122:344:c0:4:2100:0"} {
		c.teach(address, "")
	}
	c.expect("", "load glide --as $a --nat64 2001:db8::/32,2001:db8:122:344::/96", "Changed")
	c.expect("", "load glide --as $a", "up to date")
	c.expect("", "status", "nat64=2001:db8::/32 nat64=2001:db8:122:344::/96")
	c.teach("2001:db8:c000:521::", "")
	c.teach("2001:db8:122:344::192.0.6.33", "")
	c.wantKeys("prefixes list", "192.0.1.0/24", "192.0.2.0/24", "192.0.3.0/24", "192.0.4.0/24", "192.0.5.0/24", "192.0.6.0/24")

	for flags, cause := range map[string]string{
		"--nat64 2001:db8::/33": "32, 40, 48, 56, 64 or 96 bits", "--nat64 192.0.2.0/32": "IPv6", "--nat64 2001:db8::1/96": "write 2001:db8::/96",
		"--nat64 x": "is no NAT64 prefix", "--nat64 1::/32,2::/32,3::/32,4::/32,5::/32": "at most 4", "--max-prefixes 0": "max_prefixes",
	} {
		c.refuses("load glide --as $a "+flags, cause)
	}
	c.refuses("load hystartpp --as $b --max-prefixes 9", "keeps no records of prefixes")
}

//vm:also
func TestAFullTableEvictsItsOldestPrefixesAndCountsThem(t *testing.T) {
	c := newClients(t)
	wantEvicted := func(want float64) {
		t.Helper()
		registry := prometheus.NewRegistry()
		registry.MustRegister(metrics.NewCollector(c.Host.Host))
		for _, family := range must.Get(registry.Gather()) {
			if family.GetName() == "ssctl_prefixes_evicted_total" && family.GetMetric()[0].GetCounter().GetValue() == want {
				return
			}
		}
		t.Errorf("no metric says that %v were evicted", want)
	}
	c.expect("", "load glide --as $a --max-prefixes 2")
	c.teach("2001:db8:1::1", "")
	c.teach("2001:db8:2::1", "")
	c.serve("2001:db8:2::1", "", 100_000)
	c.teach("2001:db8:3::1", "")
	c.wantKeys("prefixes list", "2001:db8:2::/48", "2001:db8:3::/48")
	wantEvicted(1)

	c.expect("", "load glide --as $a --max-prefixes 3")
	c.expect("", "status", "max_prefixes=3")
	c.expect("", "status -o json", `"max_prefixes": 3`)
	c.teach("2001:db8:4::1", "")
	c.wantKeys("prefixes list", "2001:db8:2::/48", "2001:db8:3::/48", "2001:db8:4::/48")
	c.teach("2001:db8:5::1", "")
	wantEvicted(2)
	if !c.notes("", "load glide --as $a --max-prefixes 1", "dropped 2 of the prefixes") {
		t.Error("records were dropped in silence")
	}
	c.expect("", "prefixes flush", "Forgot 1 prefix.")
	c.teach("2001:db8:6::1", "")
	c.wantKeys("prefixes list", "2001:db8:6::/48")
	wantEvicted(2)
}
