//go:build vm

package cost

import (
	"maps"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"ssctl/internal/testing/must"
)

// hookUsage is what ran inside a BPF program: its own instructions, and those of helpers and of CUBIC's functions.
type hookUsage struct{ calls, instructions int64 }

// profile has the usage of each program by name, those of all registrations added up.
type profile map[string]hookUsage

func (p profile) minus(q profile) profile {
	p = maps.Clone(p)
	for name, u := range q {
		p[name] = hookUsage{p[name].calls - u.calls, p[name].instructions - u.instructions}
	}
	maps.DeleteFunc(p, func(_ string, u hookUsage) bool { return u.calls <= 0 })
	return p
}

func (p profile) instructions() (sum int64) {
	for _, u := range p {
		sum += u.instructions
	}
	return sum
}

// profiler has the kernel time every program, which adds to all other figures until stop is called.
type profiler struct {
	stop      func() error
	clockCost int64 // what a program that does nothing seems to take
}

func startProfiler(tb testing.TB) profiler {
	p := profiler{stop: must.Get(ebpf.EnableStats(unix.BPF_STATS_RUN_TIME)).Close, clockCost: 1 << 62}
	empty := must.Get(ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.RawTracepoint, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()}}))
	defer empty.Close()
	attached := must.Get(link.AttachRawTracepoint(link.RawTracepointOptions{Name: "sys_enter", Program: empty}))
	for range 3 { // An interrupt may fall into one.
		before, after := must.Get(empty.Stats()), must.Get(empty.Stats())
		p.clockCost = min(p.clockCost, int64(after.Runtime-before.Runtime)/int64(after.RunCount-before.RunCount))
	}
	must.OK(tb, attached.Close())
	return p
}

func (p profiler) read() profile {
	totals := profile{}
	for id, err := ebpf.ProgramGetNextID(0); err == nil; id, err = ebpf.ProgramGetNextID(id) {
		program, err := ebpf.NewProgramFromID(id)
		if err != nil { // it is being freed
			continue
		}
		if stats := must.Get(program.Stats()); program.Type() != ebpf.RawTracepoint && stats.RunCount > 0 {
			name, calls := strings.TrimPrefix(must.Get(program.Info()).Name, "ssctl_"), int64(stats.RunCount)
			totals[name] = hookUsage{totals[name].calls + calls, totals[name].instructions + int64(stats.Runtime) - calls*p.clockCost}
		}
		program.Close()
	}
	return totals
}
