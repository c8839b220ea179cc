package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/internal/testing/nginx"
	"ssctl/lab"
)

// programsBench returns the arguments for one run of each congestion control. The programs run as root.
func programsBench(t *testing.T, ccs, server, client string, more ...string) []string {
	t.Helper()
	kerneltest.Require(t)
	t.Setenv("SUDO_UID", "0")
	t.Setenv("SUDO_GID", "0")
	return append([]string{"bench", "--rate", "20mbit", "--rtt", "40ms", "--runs", "1", "--cc", ccs, "--server", server, "--client", client}, more...)
}

func nginxCommand(t *testing.T, site nginx.Site) string {
	t.Helper()
	return "'" + strings.Join(must.Get(site.Command(t.TempDir())).Args, "' '") + "'"
}

func TestBenchTimesARealClientOfNginxOverTLSAndHTTP2(t *testing.T) {
	server := nginxCommand(t, nginx.Site{Listen: "443", TLS: true, Files: map[string][]byte{"page": make([]byte, 300e3)}})
	client := `test "$(curl -ksS -o /dev/null -w '%{http_version} %{size_download}' https://$SSCTL_SERVER:$SSCTL_PORT/page)" = '2 300000'`
	got := ssctl(t, programsBench(t, "cubic,glide", server, client, "--drop", "30", "--buffer", "1MB", "-o", "json")...)
	var c lab.Comparison
	if err := json.Unmarshal([]byte(got.stdout), &c); err != nil || len(c.Results) != 2 {
		t.Fatalf("got %+v, %v", got, err)
	}
	for _, result := range c.Results {
		// Three round trips and the bytes take 240 ms.
		run := result.Runs[0]
		if e := run.Exchange; e.Connections != 1 || e.Bytes < 300e3 || e.Bytes > 310e3 || e.Seconds < 0.24 || run.Seconds < 0.24 || run.RetransmittedSegments == 0 {
			t.Errorf("%s: %+v, %+v", result.CC, run, *e)
		}
	}
}

// reportingServer tells each client the congestion control and the window of its connection, and who is serving it.
const reportingServer = `/usr/bin/python3 -c '
import os, socket, struct
listener = socket.create_server(("", 80), family=socket.AF_INET6, dualstack_ipv6=True)
while True:
    conn = listener.accept()[0]
    conn.recv(1000)
    cc = conn.getsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, 16).rstrip(b"\0").decode()
    window, = struct.unpack_from("I", conn.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 104), 80)
    conn.sendall(f"HTTP/1.0 200 OK\r\n\r\n{cc} {window} {os.getuid()} {os.getgid()}".encode())
    conn.close()'`

func TestTheProgramsGetTheCongestionControlAndRunAsWhoeverRanSudo(t *testing.T) {
	const client = `got="$(curl -sS http://$SSCTL_SERVER/) $(id -u) $USER"; echo "$got" >/dev/stderr; echo "$got" | grep -qx "$WANT 65534 65534 65534 nobody"`
	for _, c := range []struct{ cc, ipv6, want string }{
		{"cubic", "false", "cubic 10"},
		{"cubic:initcwnd=32", "false", "cubic 32"},
		{"cubic:initcwnd=32", "true", "cubic 32"},
		{"classic:initcwnd=20", "true", "ssctl_.* 20"},
	} {
		args := programsBench(t, c.cc, reportingServer, client, "--ipv6="+c.ipv6)
		t.Setenv("SUDO_UID", "65534")
		t.Setenv("SUDO_GID", "65534")
		t.Setenv("WANT", c.want)
		t.Setenv("http_proxy", "http://127.0.0.1:9")
		t.Chdir("/")
		if got := ssctl(t, args...); got.status != exitDone {
			t.Errorf("%+v: %s", c, got.stderr)
		}
	}
}

func TestAProgramThatFailsIsNamedWithItsOutput(t *testing.T) {
	server := nginxCommand(t, nginx.Site{Listen: "80"})
	for _, c := range []struct {
		server, client, timeout string
		status                  int
		want                    []string
	}{
		{"echo no such file >&2; exit 3", "true", "1min", exitFailed, []string{"the server", "before it listened: exit status 3", "  no such file"}},
		{server, "curl -fsS http://$SSCTL_SERVER/missing", "1min", exitFailed, []string{"the client failed under reno", "exit status 22", "404"}},
		{server, "curl -sS http://localhost/", "1min", exitFailed, []string{"never connected to the server", "(192.0.2.1:80)"}},
		{server, "true", "1min", exitFailed, []string{"without any data from the server"}},
		{server, "sleep 1000", "100ms", exitFailed, []string{"did not end within 100 ms"}},
		{server, " ", "1min", exitUsage, []string{"give a command for each"}},
		{"", "", "1min", exitUsage, []string{"give a command for each"}},
		{server, "true", "5", exitUsage, []string{`--client-timeout: "5" has no unit`}},
	} {
		got := ssctl(t, programsBench(t, "reno", c.server, c.client, "--client-timeout", c.timeout)...)
		for _, want := range c.want {
			if got.status != c.status || got.stdout != "" || !strings.Contains(got.stderr, want) {
				t.Errorf("%q and %q: got %+v, want status %d and %q", c.server, c.client, got, c.status, want)
			}
		}
	}
}

func TestNoDescendantOfTheProgramsOutlastsTheBench(t *testing.T) {
	binary := kerneltest.Binary(t)
	for name, signal := range map[string]syscall.Signal{"the end": 0, "SIGINT": syscall.SIGINT, "SIGKILL": syscall.SIGKILL} {
		t.Run(name, func(t *testing.T) {
			// Each side leaves an orphan in a session of its own, which ignores SIGTERM and holds a lock while it lives.
			dir := t.TempDir()
			orphan := func(lock string) string {
				return fmt.Sprintf(`(trap '' TERM; setsid flock %q sleep 120 &); `, filepath.Join(dir, lock))
			}
			client := orphan("client") + fmt.Sprintf(`curl -sS http://$SSCTL_SERVER/; until [ -e %q ]; do sleep 0.05; done`, filepath.Join(dir, "end"))
			bench := exec.CommandContext(t.Context(), binary, programsBench(t, "reno", orphan("server")+nginxCommand(t, nginx.Site{Listen: "80"}), client)...)
			must.OK(t, bench.Start())
			locks := []string{filepath.Join(dir, "server"), filepath.Join(dir, "client")}
			must.Await(t, "both orphans to start", func() bool { return countLocked(locks) == 2 })
			if signal == 0 {
				must.OK(t, os.WriteFile(filepath.Join(dir, "end"), nil, 0o600))
			} else {
				must.OK(t, bench.Process.Signal(signal))
			}
			if err := bench.Wait(); (err == nil) != (signal == 0) {
				t.Errorf("the bench ended with %v", err)
			}
			must.Await(t, "both orphans to end", func() bool { return countLocked(locks) == 0 })
		})
	}
}

func countLocked(names []string) (count int) {
	for _, name := range names {
		if file, err := os.Open(name); err == nil {
			if syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil {
				count++
			}
			_ = file.Close()
		}
	}
	return count
}
