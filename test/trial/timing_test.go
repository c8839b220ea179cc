package trial

import (
	"cmp"
	"os"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/linux/cgroup"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func connectionsIn(cells []bpf.Cell) (n int64) {
	for _, cell := range cells {
		n += cell.Connections
	}
	return n
}

//vm:also
func TestEveryResponseIsCountedWhicheverCongestionControlSendsIt(t *testing.T) {
	s := newSite(t, clean)
	ccs := []string{"cubic", "bbr"}
	if !kerneltest.InVM() { // Verifying an algorithm is slow under emulation.
		ccs = append(ccs, s.Load("hystart"))
	}
	for _, cc := range ccs {
		s.setRules(only(cc))
		// These fit a stock send buffer, so that no stall of the server can cut them in two.
		must.Get(s.listen().Serve().Fetch(300, 25_000, 4000, 30_000))
		got := s.await(59_300)
		if small, large := got.Responses[0], got.Responses[1]; small.Count != 2 || small.Bytes != 4300 || large.Count != 2 || large.Bytes != 55_000 {
			t.Errorf("%s: got %+v and %+v", cc, small, large)
		}
		if took := total(got).Microseconds; took < 4*uint64(rtt.Microseconds()) || got.Connections != 1 || got.Unfinished != 0 {
			t.Errorf("%s: %d connections took %d µs, and %d were unfinished", cc, got.Connections, took, got.Unfinished)
		}
		// 59,300 bytes are in the third class, and the connection has left the two that it passed through.
		must.Await(t, "the cells, which come a moment after the totals", func() bool {
			cells := s.timings()
			var byClass [3]int64
			var bySize int64
			for band := range cells.ByConnection {
				for class := range byClass {
					byClass[class] += cells.ByConnection[band][class].Connections
				}
				bySize += connectionsIn(cells.ByResponse[band][:])
			}
			return byClass == [3]int64{0, 0, 1} && bySize == 2 && connectionsIn(cells.ByConnection[0][:]) == 0
		})
	}
}

func TestAResponseThatIsCutOffIsCountedAndHasNoTime(t *testing.T) {
	s := newSite(t, clean)
	s.setRules(only("cubic"))
	near, far := s.pair(s.listen())
	go func() { _, _ = near.Write(make([]byte, 50e6)) }()
	must.Get(far.Read(make([]byte, 1)))
	kerneltest.HangUp(far)
	must.Await(t, "the reset", func() bool { return s.timings().Unfinished == 1 })
	if got := total(s.timings()); got.Bytes > 1e6 {
		t.Errorf("got %+v", got)
	}
}

// neighboursFlag is one that timing never sets.
const neighboursFlag = unix.BPF_SOCK_OPS_RETRANS_CB_FLAG

// neighbour stands for another tool. It sets its own flags as a connection is established, without regard to
// others', and notes the socket's flags at the latest callback of each kind. It passes over earlier tests' sockets.
func neighbour(t *testing.T) (flagsAt func(op uint32) uint32) {
	const activeEstablished, passiveEstablished, ops, flagsOffset = 4, 5, 32, 84
	seen := must.Get(ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 4, MaxEntries: ops}))
	program := must.Get(ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SockOps, AttachType: ebpf.AttachCGroupSockOps, Instructions: asm.Instructions{
		asm.LoadMem(asm.R6, asm.R1, 0, asm.Word),
		asm.LoadMem(asm.R7, asm.R1, flagsOffset, asm.Word),
		asm.JLT.Imm(asm.R6, activeEstablished, "note"),
		asm.JGT.Imm(asm.R6, passiveEstablished, "note"),
		asm.Mov.Imm(asm.R2, unix.BPF_SOCK_OPS_RTT_CB_FLAG|neighboursFlag),
		asm.FnSockOpsCbFlagsSet.Call(),
		asm.JSet.Imm(asm.R7, neighboursFlag, "known").WithSymbol("note"),
		asm.Ja.Label("done"),
		asm.StoreMem(asm.RFP, -4, asm.R6, asm.Word).WithSymbol("known"),
		asm.LoadMapPtr(asm.R1, seen.FD()),
		asm.Mov.Reg(asm.R2, asm.RFP),
		asm.Add.Imm(asm.R2, -4),
		asm.FnMapLookupElem.Call(),
		asm.JEq.Imm(asm.R0, 0, "done"),
		asm.StoreMem(asm.R0, 0, asm.R7, asm.Word),
		asm.Mov.Imm(asm.R0, 1).WithSymbol("done"),
		asm.Return(),
	}}))
	dir := must.Get(cgroup.Open(cmp.Or(os.Getenv("SSCTL_CGROUP"), "/sys/fs/cgroup")))
	attached := must.Get(link.AttachRawLink(link.RawLinkOptions{Target: int(dir.Fd()), Program: program, Attach: ebpf.AttachCGroupSockOps}))
	t.Cleanup(func() { _, _, _, _ = attached.Close(), program.Close(), seen.Close(), dir.Close() })
	return func(op uint32) (flags uint32) {
		must.OK(t, seen.Lookup(op, &flags))
		return flags
	}
}

//vm:also
func TestTimingLeavesAnotherProgramItsCallbacksAndAsksForNoneOutsideATrial(t *testing.T) {
	s := newSite(t, clean)
	flagsAt := neighbour(t)
	ours := []uint32{unix.BPF_SOCK_OPS_HDR_OPT_LEN_CB, unix.BPF_SOCK_OPS_STATE_CB, unix.BPF_SOCK_OPS_PARSE_HDR_OPT_CB}
	elsewhere := only("cubic")
	elsewhere.Match.LocalPorts = []bpf.PortRange{{First: 1, Last: 1}}
	s.setRules(elsewhere, use("cubic", bpf.Match{}))
	server := s.listen().Serve()
	must.Get(server.Fetch(300, 25_000))
	if slices.ContainsFunc(ours, func(op uint32) bool { return flagsAt(op) != 0 }) {
		t.Error("a connection outside the trial had callbacks")
	}

	s.setRules(only("cubic"))
	must.Get(server.Fetch(300, 25_000))
	if got := total(s.await(25_300)); got.Count != 2 || flagsAt(ours[0])&neighboursFlag == 0 {
		t.Errorf("got %d responses, from a socket with the flags %#x", got.Count, flagsAt(ours[0]))
	}
}

func TestTheProgramIsAttachedOnlyWhileThereIsATrial(t *testing.T) {
	s := newSite(t, clean)
	dir := must.Get(cgroup.Open(cmp.Or(os.Getenv("SSCTL_CGROUP"), "/sys/fs/cgroup")))
	defer dir.Close()
	expect := func(programs int) {
		t.Helper()
		must.Await(t, "the number of programs", func() bool {
			return len(must.Get(link.QueryPrograms(link.QueryOptions{Target: int(dir.Fd()), Attach: ebpf.AttachCGroupSockOps})).Programs) == programs
		})
	}
	s.setRules(only("cubic"))
	s.setRules(only("bbr"))
	expect(1)
	s.setRules(use("cubic", bpf.Match{}))
	expect(0)
	s.setRules(only("cubic"))
	expect(1)
	s.Unload(s.policy)
	expect(0)
}
