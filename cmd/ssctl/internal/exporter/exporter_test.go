package exporter

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
)

func TestTheExporterFollowsLoadsAndEndsCleanly(t *testing.T) {
	f := newFixture(t)
	exporter := f.serve(f.command())
	f.want("/-/healthy", http.StatusOK)
	f.want("/", http.StatusOK, "/metrics/flows")
	f.want("/debug/pprof/", http.StatusNotFound)
	if status, _ := f.Get("http://127.0.0.2:9406/metrics"); status != 0 {
		t.Error("it listens on more than localhost")
	}

	name := f.Load("rapidstart")
	f.NameNamespace("a\xff\"\n\\")
	f.Connect(name, "::1")
	f.want("/metrics", http.StatusOK, `ssctl_flows{algorithm="rapidstart",cc="`+name+`",phase="waiting"} 1`)
	for _, route := range []string{"/metrics", "/metrics/flows"} {
		lint := exec.CommandContext(t.Context(), "promtool", "check", "metrics")
		lint.Stdin = strings.NewReader(f.want(route, http.StatusOK, name))
		if output, err := lint.CombinedOutput(); err != nil {
			t.Errorf("promtool on %s: %v\n%s", route, err, output)
		}
	}
	f.Unload(name)
	if strings.Contains(f.want("/metrics", http.StatusOK), name) {
		t.Error("an unloaded congestion control is still exported")
	}
	must.OK(t, errors.Join(exporter.Process.Signal(syscall.SIGTERM), exporter.Wait()))
}

func TestCountsAreExactOnAllCoresThroughARestart(t *testing.T) {
	const connections = 100_000
	f := newFixture(t)
	name := f.Load("hystartpp")
	exporter := f.serve(f.command())

	workers := 2 * runtime.NumCPU()
	var halfway, restarted, done sync.WaitGroup
	halfway.Add(workers)
	restarted.Add(1)
	for i := range workers {
		pairs := f.NewPairs(name, netip.MustParseAddr("127.0.0.1"), false)
		share := (connections + i) / workers
		cycle := func(count int) {
			f.NS.Do(t, func() {
				if err := pairs.Cycle(count); err != nil {
					t.Error(err)
				}
			})
		}
		done.Go(func() {
			cycle(share / 2)
			halfway.Done()
			cycle(share / 4)
			restarted.Wait() // so that the second exporter is sure to see traffic
			cycle(share - share/2 - share/4)
		})
	}
	defer done.Wait()
	func() {
		defer restarted.Done()
		halfway.Wait()
		if got := f.sum("ssctl_flows_started_total"); got < connections-workers || got >= 2*connections {
			t.Errorf("halfway: %d flows", got)
		}
		exporter.Kill()
		f.serve(f.command())
	}()
	done.Wait()

	for family, want := range map[string]int{ // Both ends count.
		"ssctl_flows_started_total": 2 * connections, "ssctl_flows_closed_total": 2 * connections,
		"ssctl_flows_closed_in_slow_start_total": 2 * connections, "ssctl_flows": 0, "ssctl_failures_total": 0,
	} {
		if got := f.sum(family); got != want {
			t.Errorf("%s: got %d, want %d", family, got, want)
		}
	}
}

func TestStalledClientsAreCutOff(t *testing.T) {
	f := newFixture(t)
	f.NS.SetSysctl(t, "net.ipv4.tcp_wmem", "4096 4096 4096")
	f.NS.SetSysctl(t, "net.ipv4.tcp_rmem", "4096 4096 4096")
	f.Load("classic") // Its metrics overfill those buffers.
	f.serve(f.command("--web.timeout", "1s"))
	const request = "GET /metrics HTTP/1.1\r\nHost: x\r\n"
	stall := func(sent string) net.Conn {
		conn := must.Get(f.Dial(t.Context(), "tcp", hosttest.ExporterAddress))
		t.Cleanup(func() { _ = conn.Close() })
		must.OK(t, conn.SetDeadline(time.Now().Add(must.Patience)))
		must.Get(io.WriteString(conn, sent))
		return conn
	}
	silent, halfAsked, deaf := stall(""), stall(request), stall(request+"\r\n")

	must.Await(t, "a scrape beside them", func() bool { status, _ := f.Get(base + "/metrics"); return status == http.StatusOK })
	for _, conn := range []net.Conn{silent, halfAsked} {
		if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Error("a client that never finished asking is still connected")
		}
	}
	// Reading would let the exporter go on. Writing to a closed socket brings a reset.
	must.Await(t, "the end of a client that does not read", func() bool {
		_, err := io.WriteString(deaf, " ")
		return errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET)
	})
}

func TestSystemdCanPassTheSocket(t *testing.T) {
	f := newFixture(t)
	var socket *os.File
	f.NS.Do(t, func() {
		listener := must.Get(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1234}))
		defer listener.Close()
		socket = must.Get(listener.File())
	})
	defer socket.Close()
	cmd := exec.Command("sh", append([]string{"-c", `LISTEN_FDS=1 LISTEN_PID=$$ exec "$@"`, "sh"}, f.command("--web.systemd-socket", "--flows.limit=0").Args...)...)
	cmd.ExtraFiles = []*os.File{socket}
	f.Start(cmd)
	for url, want := range map[string]int{
		"http://127.0.0.1:1234/metrics": http.StatusOK, "http://127.0.0.1:1234/metrics/flows": http.StatusNotFound, base + "/metrics": 0,
	} {
		if status, body := f.Get(url); status != want {
			t.Errorf("%s: got %d, want %d: %.200s", url, status, want, body)
		}
	}
}

func TestAnExporterThatCannotStartSaysWhy(t *testing.T) {
	f := newFixture(t)
	f.serve(f.command())
	for _, c := range []struct {
		flags, want string
		status      int
	}{
		{"", "address already in use; the package's ssctl-exporter.service", 1},
		{"--web.listen-address 9406", "HOST:PORT", 2},
		{"--web.config.file /dev/null/web.yml", "web.yml", 2},
		{"--web.timeout 0s", "above 0", 2},
		{"--flows.limit -1", "flows.limit", 2},
		{"--web.systemd-socket", "no socket activation", 1},
	} {
		process := f.Start(f.command(strings.Fields(c.flags)...))
		if _ = process.Wait(); process.ProcessState.ExitCode() != c.status || !strings.Contains(process.Output(), c.want) {
			t.Errorf("%s: got %v and %q, want status %d and %q", c.flags, process.ProcessState, process.Output(), c.status, c.want)
		}
	}
}
