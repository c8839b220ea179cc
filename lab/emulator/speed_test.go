package emulator

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"ssctl/internal/testing/must"
)

// BenchmarkLink reports the rate that a transfer gets after its start, and the memory then in use.
func BenchmarkLink(b *testing.B) {
	for _, c := range []struct{ rate, size int64 }{{500e6, 50e6}, {500e6, 500e6}, {10e9, 500e6}} {
		b.Run(fmt.Sprintf("%dMbit/%dMB", c.rate/1e6, c.size/1e6), func(b *testing.B) {
			link, conn := connect(b, Path{Rate: c.rate, RTT: 10 * time.Millisecond, Buffer: 16e6}, Flow{CC: "cubic"})
			must.OK(b, conn.Send(b.Context(), 50e6))
			link.ResetStats()
			for b.Loop() {
				must.OK(b, conn.Send(b.Context(), c.size))
			}
			const wirePerPayload = 1500.0 / 1448
			var memory runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(c.size)*float64(b.N)*wirePerPayload*8/1e6/b.Elapsed().Seconds(), "Mbit/s")
			b.ReportMetric(float64(memory.HeapAlloc)/1e6, "MB-held")
			b.ReportMetric(link.Lateness().Seconds()*1e3, "ms-late")
		})
	}
}
