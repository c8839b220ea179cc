package install_test

import (
	"io"
	"net"
	"strings"
	"syscall"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/test/internal/traffic"
)

// snippet returns the manual's example in a language, made to select name.
func snippet(t *testing.T, language, name string) string {
	return strings.ReplaceAll(block(t, "selecting", language), "hystartpp", name)
}

func TestTheManualsProgramSelectsALoadedCongestionControl(t *testing.T) {
	cc, ns := load(t, kerneltest.Binary(t), "hystartpp"), kerneltest.NewNetNS(t)
	listener := listen(t, ns, "127.0.0.1:8080")
	ns.Do(t, func() { run(t, "/", "python3", "-c", snippet(t, "python", cc.name)) })

	conn := must.Get(listener.Accept())
	defer conn.Close()
	if got, err := io.ReadAll(conn); string(got) != "hello\n" {
		t.Errorf("received %q, %v", got, err)
	}
	if got := cc.flowsStarted(t); got != 1 {
		t.Errorf("%s started %d flows, want 1", cc.name, got)
	}
}

func TestTheManualsRouteSelectsALoadedCongestionControl(t *testing.T) {
	cc := load(t, kerneltest.Binary(t), "hystartpp")
	host, gateway := kerneltest.NewNetNS(t), kerneltest.NewNetNS(t)
	shell := func(ns *kerneltest.NetNS, script string) {
		ns.Do(t, func() { run(t, "/", "sh", "-ec", script) })
	}
	must.OK(t, kerneltest.Veth(
		kerneltest.End{Namespace: host.FD(), Device: "eth0", Address: "192.0.2.2/24"},
		kerneltest.End{Namespace: gateway.FD(), Device: "eth0", Address: "192.0.2.1/24"}))
	shell(gateway, "ip address add 198.51.100.1/32 dev lo")
	shell(host, snippet(t, "sh", cc.name))
	listen(t, gateway, ":8080")

	for address, routed := range map[string]bool{"198.51.100.1:8080": true, "192.0.2.1:8080": false} {
		host.Do(t, func() {
			conn, err := net.Dial("tcp", address)
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			if got, err := traffic.CongestionControl(conn.(syscall.Conn)); err != nil || (got == cc.name) != routed {
				t.Errorf("a connection to %s runs %q, %v", address, got, err)
			}
		})
	}
}
