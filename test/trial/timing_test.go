package trial

import (
	"cmp"
	"io"
	"net"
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
		var byClass [3]int64
		var bySize int64
		for band := range got.ByConnection {
			for class := range byClass {
				byClass[class] += got.ByConnection[band][class].Connections
			}
			bySize += connectionsIn(got.ByResponse[band][:])
		}
		if byClass != [3]int64{0, 0, 1} || bySize != 2 || connectionsIn(got.ByConnection[0][:]) != 0 {
			t.Errorf("%s: the cells are %+v and %+v", cc, got.ByConnection, got.ByResponse)
		}
	}
}

func TestResentBytesCountWithTheirResponseThroughAChangeOfCongestionControl(t *testing.T) {
	path := clean
	path.Drop = []int{30, 31}
	s := newSite(t, path)
	s.setRules(only("cubic"))
	near, far := s.pair(s.listen())
	go func() { _, _ = near.Write(make([]byte, 300_000)) }()
	must.Get(io.CopyN(io.Discard, far, 20_000))
	choose(t, near, "bbr")
	must.Get(io.CopyN(io.Discard, far, 280_000))
	must.OK(t, far.Close())

	got := total(s.await(300_000))
	withFD(near.(*net.TCPConn), func(fd int) {
		if info := must.Get(unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)); got.Bytes != 300_000 || got.ResentBytes != info.Bytes_retrans || got.ResentBytes == 0 {
			t.Errorf("got %d bytes and %d resent, where the kernel resent %d", got.Bytes, got.ResentBytes, info.Bytes_retrans)
		}
	})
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

// neighbour stands for another tool. It sets its own flag as a connection is established, without
// regard to others', and notes which callbacks it ever gets.
func neighbour(t *testing.T) (called func(op uint32) bool) {
	const activeEstablished, passiveEstablished, ops = 4, 5, 32
	seen := must.Get(ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 4, MaxEntries: ops}))
	program := must.Get(ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SockOps, AttachType: ebpf.AttachCGroupSockOps, Instructions: asm.Instructions{
		asm.LoadMem(asm.R6, asm.R1, 0, asm.Word),
		asm.JLT.Imm(asm.R6, activeEstablished, "note"),
		asm.JGT.Imm(asm.R6, passiveEstablished, "note"),
		asm.Mov.Imm(asm.R2, unix.BPF_SOCK_OPS_RTT_CB_FLAG),
		asm.FnSockOpsCbFlagsSet.Call(),
		asm.StoreMem(asm.RFP, -4, asm.R6, asm.Word).WithSymbol("note"),
		asm.LoadMapPtr(asm.R1, seen.FD()),
		asm.Mov.Reg(asm.R2, asm.RFP),
		asm.Add.Imm(asm.R2, -4),
		asm.FnMapLookupElem.Call(),
		asm.JEq.Imm(asm.R0, 0, "done"),
		asm.StoreImm(asm.R0, 0, 1, asm.Word),
		asm.Mov.Imm(asm.R0, 1).WithSymbol("done"),
		asm.Return(),
	}}))
	dir := must.Get(cgroup.Open(cmp.Or(os.Getenv("SSCTL_CGROUP"), "/sys/fs/cgroup")))
	attached := must.Get(link.AttachRawLink(link.RawLinkOptions{Target: int(dir.Fd()), Program: program, Attach: ebpf.AttachCGroupSockOps}))
	t.Cleanup(func() { _, _, _, _ = attached.Close(), program.Close(), seen.Close(), dir.Close() })
	return func(op uint32) bool {
		var value uint32
		must.OK(t, seen.Lookup(op, &value))
		return value != 0
	}
}

//vm:also
func TestTimingLeavesAnotherProgramItsCallbacksAndAsksForNoneOutsideATrial(t *testing.T) {
	s := newSite(t, clean)
	called := neighbour(t)
	ours := []uint32{unix.BPF_SOCK_OPS_HDR_OPT_LEN_CB, unix.BPF_SOCK_OPS_STATE_CB, unix.BPF_SOCK_OPS_PARSE_HDR_OPT_CB}
	elsewhere := only("cubic")
	elsewhere.Match.LocalPorts = []bpf.PortRange{{First: 1, Last: 1}}
	s.setRules(elsewhere, use("cubic", bpf.Match{}))
	server := s.listen().Serve()
	must.Get(server.Fetch(300, 25_000))
	if slices.ContainsFunc(ours, called) {
		t.Error("a connection outside the trial had callbacks")
	}

	s.setRules(only("cubic"))
	must.Get(server.Fetch(300, 25_000))
	if got := total(s.await(25_300)); got.Count != 2 || !called(ours[0]) || !called(unix.BPF_SOCK_OPS_RTT_CB) {
		t.Errorf("got %d responses, or a callback is missing", got.Count)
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
