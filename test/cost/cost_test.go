// Package cost measures the CPU time that each algorithm adds to the kernel's cubic.
package cost

import (
	"fmt"
	"math"
	"runtime/debug"
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

const (
	requestBytes = 100
	teardown     = 500 * time.Millisecond // for the kernel to be done with the last namespaces
)

type workload struct {
	name              string
	connections, size int
	ssthresh, untimed int // these two get a flow past its start-up before the clock runs
}

var workloads = []workload{
	{name: "1kB", connections: 100, size: 1e3},
	{name: "100kB", connections: 20, size: 100e3},
	{name: "1MB", connections: 4, size: 1e6},
	{name: "bulk", connections: 1, size: 30e6},
	{name: "settled", connections: 1, size: 10e6, ssthresh: 100, untimed: 11e6},
}

// BenchmarkCost runs cubic and an algorithm in turn. It reports the algorithm's extra time with a 95 %
// interval, and that time for each ACK. In the VM's virtual time a nanosecond is an instruction.
// "pacing" is cubic again, with the kernel's pacing timers on.
func BenchmarkCost(b *testing.B) {
	kerneltest.Require(b)
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	b.Run("pacing", func(b *testing.B) { compareAll(b, "cubic", true) })
	for _, algorithm := range bpf.Algorithms() {
		b.Run(algorithm.Name, func(b *testing.B) { compareAll(b, load(b, algorithm).Name, false) })
	}
}

func compareAll(b *testing.B, cc string, paced bool) {
	for _, offloads := range []bool{true, false} {
		for _, load := range workloads {
			b.Run(fmt.Sprintf("offloads=%t/%s", offloads, load.name), func(b *testing.B) {
				w := newWire(b, offloads, load.ssthresh)
				compare(b, w, w.listen(b, "cubic", false), w.listen(b, cc, paced), load)
			})
		}
	}
}

func compare(b *testing.B, w wire, theirs, ours *server, load workload) {
	var logRatios []float64
	var perACK, perConnection float64
	w.client.Do(b, func() {
		time.Sleep(teardown)
		theirs.serve(load) // the first runs fill the allocator's caches
		ours.serve(load)
		for b.Loop() {
			first, second := theirs, ours
			if len(logRatios)%2 == 1 {
				first, second = ours, theirs
			}
			first.serve(load)
			second.serve(load)
			base, took, acks := theirs.took, ours.took, ours.acks
			logRatios = append(logRatios, math.Log(float64(took)/float64(base)))
			perACK += float64(took-base) / float64(acks*load.connections)
			perConnection += float64(base) / float64(load.connections)
		}
	})
	mean, margin := interval(logRatios)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*math.Expm1(mean), "extra-%")
	b.ReportMetric(100*math.Expm1(margin), "margin-%")
	b.ReportMetric(perACK/float64(len(logRatios)), "extra-ns/ACK")
	b.ReportMetric(perConnection/float64(len(logRatios)), "cubic-ns/connection")
}

func interval(samples []float64) (mean, margin float64) {
	n, squares := float64(len(samples)), 0.0
	for _, sample := range samples {
		mean += sample / n
	}
	for _, sample := range samples {
		squares += (sample - mean) * (sample - mean)
	}
	return mean, 1.96 * math.Sqrt(squares/max(n-1, 1)/n)
}

// BenchmarkFlowSize reports the socket storage of a flow that has used its window.
func BenchmarkFlowSize(b *testing.B) {
	kerneltest.Require(b)
	for _, algorithm := range bpf.Algorithms() {
		b.Run(algorithm.Name, func(b *testing.B) {
			flows, _, err := load(b, algorithm).Flows()
			must.OK(b, err)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(flows.ValueSize()), "bytes/flow")
		})
	}
}

func load(tb testing.TB, algorithm *bpf.Algorithm) *loader.Registration {
	tb.Helper()
	registration, err := loader.LoadPrivate(algorithm, nil)
	must.OK(tb, err)
	tb.Cleanup(func() { must.OK(tb, registration.Close()) })
	return registration
}
