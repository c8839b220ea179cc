package cost

import (
	"errors"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
)

// BenchmarkLoopback counts connections a second by the host's clock, which also sees cache misses and
// timers. One thread is both ends. The congestion controls take turns, so that they meet the same noise.
func BenchmarkLoopback(b *testing.B) {
	const turn = 20
	h, names := hosttest.New(b), map[string]string{"cubic": "cubic", "bbr": "bbr"}
	for _, algorithm := range bpf.Algorithms() {
		names[algorithm.Name] = h.Load(algorithm.Name)
	}
	times, response := map[string][]time.Duration{}, make([]byte, 15_000)
	h.NS.Do(b, func() {
		listeners := map[string]int{}
		for title, name := range names {
			listeners[title] = loopbackSocket(name)
			defer unix.Close(listeners[title])
			must.OK(b, errors.Join(unix.Bind(listeners[title], &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}), unix.Listen(listeners[title], 1)))
		}
		for b.Loop() {
			for title, listener := range listeners {
				for range turn {
					began := time.Now()
					fetch(b, listener, response)
					times[title] = append(times[title], time.Since(began))
				}
			}
		}
	})
	b.ReportMetric(0, "ns/op")
	for title, all := range times {
		b.ReportMetric(1/slices.Sorted(slices.Values(all))[len(all)/2].Seconds(), title+"/s")
	}
}

// loopbackSocket has the segments of Ethernet, and leaves nothing in TIME-WAIT.
func loopbackSocket(cc string) int {
	fd := must.Get(unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	return must.Get(fd, errors.Join(unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, cc),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_MAXSEG, 1460),
		unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})))
}

// fetch has a Reno client get one response on a new connection.
func fetch(tb testing.TB, listener int, response []byte) {
	client := loopbackSocket("reno")
	defer unix.Close(client)
	must.OK(tb, unix.Connect(client, must.Get(unix.Getsockname(listener))))
	server, _, err := unix.Accept4(listener, unix.SOCK_CLOEXEC)
	must.OK(tb, err)
	defer unix.Close(server)
	for left := must.Get(unix.Write(server, response)); left > 0; {
		left -= must.Get(unix.Read(client, response))
	}
}
