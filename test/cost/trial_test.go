//go:build vm

//vm:virtualtime

package cost

import (
	"testing"

	"ssctl/bpf"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// BenchmarkTrial/WORKLOAD shows what a trial at 5 % adds over all of a host's connections, whatever
// its algorithm costs. It times a tenth of them, or a fortieth once its budget is spent, and hands the
// others over and no more. Tests in test/trial and cmd/ssctl count those shares.
func BenchmarkTrial(b *testing.B) {
	const quietShare, busyShare = 0.1, 0.025
	kerneltest.RequireVirtualTime(b)
	kerneltest.JoinTimedCgroup(b)
	p := newPath(b, newMeter(b), usualQdisc)
	for _, load := range workloads {
		if load.lasting() {
			continue
		}
		b.Run(load.name, func(b *testing.B) {
			p.tb = b
			p.measure("cubic", load) // fills the allocators' caches
			base := p.measure("cubic", load)
			timed, leftOut := extraPercent(p.inTrial(b, load, 0), base), extraPercent(p.inTrial(b, load, 1), base)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(timed, "timed-%")
			b.ReportMetric(leftOut, "left-out-%")
			b.ReportMetric(quietShare*timed+(1-quietShare)*leftOut, "quiet-host-%")
			b.ReportMetric(busyShare*timed+(1-busyShare)*leftOut, "busy-host-%")
		})
	}
}

// inTrial measures cubic beside an arm that gets next to nothing. If that has a weight, the
// comparison leaves cubic's connections out, and else it times them all.
func (p *path) inTrial(b *testing.B, load workload, otherWeight uint32) usage {
	const spare = 300
	host, name := hosttest.New(b), kerneltest.Name(b)
	defer host.UnloadAll() // Its program sees all sockets.
	host.LoadPolicy(name, bpf.Rule{Targets: []bpf.Target{{Name: "cubic", Weight: bpf.MaxWeight}, {Name: "reno", Weight: otherWeight}}})
	timed := func() uint64 {
		t := must.Get(host.Policy(name)).Rules[0].Arms[0].Timings
		return t.Connections + t.Spare
	}
	host.Cycle(name, spare)
	p.measure(name, load)
	before := timed()
	spent := p.measure(name, load)
	if got := timed() - before; got != uint64(load.samples)*uint64(1-otherWeight) {
		b.Errorf("%d of %d connections were timed", got, load.samples)
	}
	if *hooks {
		inside, _ := p.profile(name, load)
		b.Logf("calls and instructions: %v", inside)
	}
	return spent
}
