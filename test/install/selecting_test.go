package install_test

import (
	"io"
	"net"
	"os"
	"path/filepath"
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

func TestTheManualsProgramsSelectALoadedCongestionControl(t *testing.T) {
	binary := kerneltest.Binary(t)
	for language, c := range map[string]struct{ file, build, run string }{
		"c":      {"main.c", "gcc -Wall -Werror -o main main.c", "./main"},
		"python": {"main.py", "true", "python3 main.py"},
	} {
		t.Run(language, func(t *testing.T) {
			cc, dir, ns := load(t, binary, "hystartpp"), t.TempDir(), kerneltest.NewNetNS(t)
			if err := os.WriteFile(filepath.Join(dir, c.file), []byte(snippet(t, language, cc.name)), 0o600); err != nil {
				t.Fatal(err)
			}
			run(t, dir, strings.Fields(c.build)...)
			listener := listen(t, ns, "127.0.0.1:8080")
			ns.Do(t, func() { run(t, dir, strings.Fields(c.run)...) })

			conn, err := listener.Accept()
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			if got, err := io.ReadAll(conn); string(got) != "hello\n" {
				t.Errorf("received %q, %v", got, err)
			}
			if got := cc.flowsStarted(t); got != 1 {
				t.Errorf("%s started %d flows, want 1", cc.name, got)
			}
		})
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
