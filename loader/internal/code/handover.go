package code

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"

	"ssctl/internal/linux/structops"
)

// PrivatePrefix begins the name of every private registration.
const PrivatePrefix = "ssctl_"

// PrivateName returns a new one.
func PrivateName() string { return PrivatePrefix + strings.ToLower(rand.Text()[:9]) }

// refusesHandOver tries whether a congestion control may select another. No type shows that, so
// one that does nothing else is registered for a moment. In doubt the answer is no.
func (k *Kernel) refusesHandOver() bool {
	if !k.Links { // A crash would leave the probe registered, and kernels this old refuse nothing.
		return false
	}
	name := PrivateName()
	spec := handOverProbe(name)
	opsSpec := spec.Maps["ops"]
	delete(spec.Maps, "ops")
	collection, err := k.Load("a probe", spec, nil)
	if err != nil {
		rejection, rejected := errors.AsType[*ebpf.VerifierError](err)
		return rejected && strings.Contains(strings.Join(rejection.Log, "\n"), "bpf_setsockopt")
	}
	v := &Verified{Collection: collection}
	defer v.Close()
	if v.complete(k, spec, opsSpec) != nil {
		return false
	}
	link, err := structops.Attach(v.Ops)
	if err != nil {
		return false
	}
	defer func() { _, _ = link.End() }()
	return runningAfterSelecting(name) == name
}

// handOverProbe is a congestion control whose init selects Reno.
func handOverProbe(name string) *ebpf.CollectionSpec {
	const nameBytes = 16
	end := asm.Instructions{asm.Mov.Imm(asm.R0, 2), asm.Return()}
	selectReno := asm.Instructions{
		asm.LoadMem(asm.R1, asm.R1, 0, asm.DWord),
		asm.Mov.Imm(asm.R2, unix.SOL_TCP), asm.Mov.Imm(asm.R3, unix.TCP_CONGESTION),
		asm.StoreImm(asm.RFP, -4, int64(binary.LittleEndian.Uint32([]byte("reno"))), asm.Word),
		asm.Mov.Reg(asm.R4, asm.RFP), asm.Add.Imm(asm.R4, -4), asm.Mov.Imm(asm.R5, 4),
		asm.FnSetsockopt.Call(),
	}
	value := make([]byte, nameBytes, nameBytes+4)
	copy(value, name)
	spec := &ebpf.CollectionSpec{Programs: map[string]*ebpf.ProgramSpec{}, Maps: map[string]*ebpf.MapSpec{"ops": {
		Flags: unix.BPF_F_LINK, Contents: []ebpf.MapKV{{Value: append(value, 1, 0, 0, 0)}}, // Anyone may select it.
		Value: &btf.Struct{Members: []btf.Member{
			{Name: "name", Type: &btf.Array{Type: &btf.Int{Size: 1}, Nelems: nameBytes}},
			{Name: "flags", Type: &btf.Int{Size: 4}, Offset: 8 * nameBytes},
		}},
	}}}
	for hook, code := range map[string]asm.Instructions{"init": append(selectReno, end...), "ssthresh": end, "undo_cwnd": end, "cong_avoid": end} {
		spec.Programs[hook] = &ebpf.ProgramSpec{Type: ebpf.StructOps, AttachTo: "tcp_congestion_ops:" + hook, License: "Dual BSD/GPL", Instructions: code}
	}
	return spec
}

// runningAfterSelecting selects a congestion control on a loopback socket that is connecting to itself,
// which runs its init at once. It returns "" if that cannot be done.
func runningAfterSelecting(name string) (running string) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return ""
	}
	defer func() { _ = unix.Close(fd) }()
	choose := func(name string) error { return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name) }
	// The default might count the socket as a flow.
	err = errors.Join(choose("reno"), unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}),
		unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	self, nameErr := unix.Getsockname(fd)
	if err != nil || nameErr != nil {
		return ""
	}
	if err := unix.Connect(fd, self); err != nil && !errors.Is(err, unix.EINPROGRESS) || choose(name) != nil {
		return ""
	}
	// A socket that has been closed meanwhile, as by a firewall, has run no init.
	if info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO); err == nil && info.State != unix.BPF_TCP_CLOSE {
		running, _ = unix.GetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION)
	}
	return running
}
