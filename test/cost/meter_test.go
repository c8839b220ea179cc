//go:build vm

package cost

import (
	"encoding/binary"
	"errors"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"ssctl/internal/testing/must"
)

// sendingSoftirqs are those in which only the server works: NET_TX for fq, TASKLET for a socket whose
// queue has drained, and HRTIMER for pacing.
const sendingSoftirqs = 1<<2 | 1<<6 | 1<<8

// usage is what a server spent. In virtual time, a nanosecond is an instruction.
type usage struct{ instructions, wakeUps, acks int64 }

func (u usage) minus(v usage) usage {
	return usage{u.instructions - v.instructions, u.wakeUps - v.wakeUps, u.acks - v.acks}
}

// meter adds up the server's work, and leaves out that of the client and the path, which share its CPU.
type meter struct {
	calls    usage
	softirqs *ebpf.Memory  // their nanoseconds and their number
	lateness time.Duration // of each transfer, beside the kernel's tick
}

func newMeter(tb testing.TB) *meter {
	seedKernel(tb)
	totals := must.Get(ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 16, MaxEntries: 1, Flags: unix.BPF_F_MMAPABLE}))
	tb.Cleanup(func() { must.OK(tb, totals.Close()) })
	traceSoftirqs(tb, "softirq_entry", totals, -1, 1)
	traceSoftirqs(tb, "softirq_exit", totals, 1, 0)
	return &meter{softirqs: must.Get(totals.Memory())}
}

// seedKernel ends the time after boot in which a random number, and so a connection, costs more.
func seedKernel(tb testing.TB) {
	random := must.Get(os.Open("/dev/random"))
	defer random.Close()
	must.OK(tb, unix.IoctlSetPointerInt(int(random.Fd()), unix.RNDADDTOENTCNT, 256))
}

// runAlone keeps other threads from interrupting this one, whose calls would be charged with their work.
func runAlone(tb testing.TB) (end func()) {
	runtime.LockOSThread()
	must.OK(tb, unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1, Flags: unix.SCHED_FLAG_RESET_ON_FORK}, 0))
	return func() {
		must.OK(tb, unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_NORMAL}, 0))
		runtime.UnlockOSThread()
	}
}

// jiffy is that of Debian's kernels.
const jiffy = 4 * time.Millisecond

// awaitPhase sleeps until just after the clock's next multiple of a period. TCP counts much in jiffies and
// milliseconds, so the number of ACKs depends on where between two of them a transfer begins.
func (m *meter) awaitPhase(period time.Duration) {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	const afterTheTick = 300 * time.Microsecond
	until := unix.NsecToTimespec(int64(time.Duration(now.Nano()).Truncate(period) + period + afterTheTick + m.lateness))
	for errors.Is(unix.ClockNanosleep(unix.CLOCK_MONOTONIC, unix.TIMER_ABSTIME, &until, nil), unix.EINTR) {
		continue
	}
}

// traceSoftirqs adds sign times the clock to the first total, and count to the second.
func traceSoftirqs(tb testing.TB, tracepoint string, totals *ebpf.Map, sign, count int32) {
	program := must.Get(ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.RawTracepoint, Instructions: asm.Instructions{
		asm.LoadMem(asm.R1, asm.R1, 0, asm.DWord),
		asm.Mov.Imm(asm.R2, 1),
		asm.LSh.Reg(asm.R2, asm.R1),
		asm.And.Imm(asm.R2, sendingSoftirqs),
		asm.JEq.Imm(asm.R2, 0, "done"),
		asm.FnKtimeGetNs.Call(),
		asm.Mul.Imm(asm.R0, sign),
		asm.LoadMapValue(asm.R1, totals.FD(), 0),
		asm.StoreXAdd(asm.R1, asm.R0, asm.DWord),
		asm.Add.Imm(asm.R1, 8),
		asm.Mov.Imm(asm.R0, count),
		asm.StoreXAdd(asm.R1, asm.R0, asm.DWord),
		asm.Mov.Imm(asm.R0, 0).WithSymbol("done"),
		asm.Return(),
	}}))
	defer program.Close()
	attached := must.Get(link.AttachRawTracepoint(link.RawTracepointOptions{Name: tracepoint, Program: program}))
	tb.Cleanup(func() { must.OK(tb, attached.Close()) })
}

func (m *meter) inSoftirqs() (nanoseconds, number int64) {
	var totals [16]byte
	must.Get(m.softirqs.ReadAt(totals[:], 0))
	return int64(binary.NativeEndian.Uint64(totals[:])), int64(binary.NativeEndian.Uint64(totals[8:]))
}

// charge counts a system call as the server's.
func (m *meter) charge(call func()) {
	before, _ := m.inSoftirqs()
	began := time.Now()
	call()
	took := time.Since(began)
	after, _ := m.inSoftirqs()
	m.calls.instructions += int64(took) - (after - before)
}

func (m *meter) read() usage {
	nanoseconds, number := m.inSoftirqs()
	return usage{m.calls.instructions + nanoseconds, number, m.calls.acks}
}
