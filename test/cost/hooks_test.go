//go:build vm

//vm:virtualtime

package cost

import (
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// BenchmarkHooks/WORKLOAD/CC is a profile: how often each hook is entered for an ACK, and the instructions
// inside it, CUBIC's and the counting's included. It covers whole connections.
func BenchmarkHooks(b *testing.B) {
	kerneltest.RequireVirtualTime(b)
	defer must.Get(ebpf.EnableStats(unix.BPF_STATS_RUN_TIME)).Close()
	p, all := newPath(b, newMeter(b), qdiscs[0]), subjects(b)
	for _, load := range workloads {
		b.Run(load.name, func(b *testing.B) {
			for _, s := range all {
				if s.registration != nil {
					b.Run(s.title, func(b *testing.B) { profile(b, p, s.cc(b), load) })
				}
			}
		})
	}
}

func profile(b *testing.B, p *path, cc string, load workload) {
	p.tb = b
	before, acks := hookStats(), p.calls.acks
	p.measure(cc, load)
	acks = p.calls.acks - acks
	b.ReportMetric(0, "ns/op")
	for hook, after := range hookStats() {
		if calls := float64(after.RunCount - before[hook].RunCount); calls > 0 {
			b.ReportMetric(calls/float64(acks), hook+"-calls/ACK")
			b.ReportMetric(float64(after.Runtime-before[hook].Runtime)/calls, hook+"-instructions/call")
		}
	}
}

// hookStats adds up the hooks of all registrations.
func hookStats() map[string]ebpf.ProgramStats {
	totals := map[string]ebpf.ProgramStats{}
	for id, err := ebpf.ProgramGetNextID(0); err == nil; id, err = ebpf.ProgramGetNextID(id) {
		program, err := ebpf.NewProgramFromID(id)
		if err != nil { // it is being freed
			continue
		}
		if program.Type() == ebpf.StructOps {
			hook, stats := strings.TrimPrefix(must.Get(program.Info()).Name, "ssctl_"), must.Get(program.Stats())
			totals[hook] = ebpf.ProgramStats{Runtime: totals[hook].Runtime + stats.Runtime, RunCount: totals[hook].RunCount + stats.RunCount}
		}
		program.Close()
	}
	return totals
}
