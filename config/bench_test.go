package config

import (
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// BenchmarkHandOver reports what a policy adds to the median connect over loopback, beside
// connects that select its target themselves. The two take turns, so that they meet the same noise.
func BenchmarkHandOver(b *testing.B) {
	miss := "{match: {destination: [" + strings.Repeat("192.0.2.1, ", bpf.MaxPrefixes-1) + "192.0.2.1]}, use: reno}"
	for name, misses := range map[string][]string{
		"4 rules": {"{match: {min_rtt: 300ms}, use: reno}", "{match: {local_port: 443}, use: reno}", "{match: {destination: 192.0.2.0/24}, use: reno}"},
		"largest": slices.Repeat([]string{miss}, bpf.MaxRules-1),
	} {
		b.Run(name, func(b *testing.B) {
			s := newSite(b)
			s.apply(rules(append(misses, "{use: cubic}")...))
			listener := s.listen("tcp4", "127.0.0.1:4000", onReno)
			times := map[string][]time.Duration{}
			s.host.NS.Do(b, func() {
				for b.Loop() {
					for _, cc := range []string{"cubic", "$p"} {
						times[cc] = append(times[cc], timeConnect(b, s.expand(cc), &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: 4000}))
						kerneltest.HangUp(must.Get(listener.Accept()))
					}
				}
			})
			median := func(cc string) float64 { return float64(slices.Sorted(slices.Values(times[cc]))[len(times[cc])/2]) }
			b.ReportMetric(median("cubic"), "ns/connect")
			b.ReportMetric(median("$p")-median("cubic"), "ns/hand-over")
		})
	}
}

func timeConnect(b *testing.B, cc string, to unix.Sockaddr) time.Duration {
	fd := must.Get(unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	defer unix.Close(fd)
	_ = unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, cc)
	began := time.Now()
	if err == nil {
		err = unix.Connect(fd, to)
	}
	if err != nil {
		b.Fatal(err)
	}
	return time.Since(began)
}
