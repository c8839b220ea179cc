package code

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf/btf"

	"ssctl/bpf"
	"ssctl/internal/linux/capability"
	"ssctl/internal/linux/tcpcc"
)

// What makes a kernel unfit.
var (
	ErrNoBTF       = errors.New("this kernel does not describe its types (BTF)")
	ErrNoStructOps = errors.New("this kernel cannot run a congestion control written in BPF (struct_ops)")
)

// Features are what the running kernel offers.
type Features struct {
	bpf.Kernel
	// NoCubic says why Cubic is false.
	NoCubic string
	// Unseeded says why BBR is empty.
	Unseeded string
}

// NoPacing says what is lost, and why, on a kernel that calls no hook of ours before it sends. It is
// empty on the others.
func (f Features) NoPacing() string {
	if f.HasSendHook() {
		return ""
	}
	return "the kernel " + SendHook.Loss + "; boot one that has either"
}

// Kernel keeps the kernel's types too, which take long to read.
type Kernel struct {
	Features
	types *btf.Cache
}

// Try has the kernel verify the code, and keeps nothing.
func (k *Kernel) Try(c Code) error {
	v, err := k.Verify(c, c.Name, nil)
	if err == nil {
		v.Close()
	}
	return err
}

// CheckPrivileges names the capabilities that loading needs and this process lacks.
func CheckPrivileges() error {
	return capability.Require("loading a congestion control", capability.BPF, capability.Perfmon)
}

// ProbeToLoad is [Probe] for a process that is about to load. It also tries a hand-over.
func ProbeToLoad() (*Kernel, error) {
	if err := CheckPrivileges(); err != nil {
		return nil, err
	}
	k, err := Probe()
	if err == nil {
		k.NoHandOver = k.refusesHandOver()
	}
	return k, err
}

// Probe reads the kernel's types, which needs no privilege.
func Probe() (*Kernel, error) {
	types := btf.NewCache()
	builtIn, err := types.Kernel()
	if err != nil {
		return nil, fmt.Errorf("%w; boot one built with CONFIG_DEBUG_INFO_BTF, and in a container mount /sys/kernel/btf", ErrNoBTF)
	}
	found, err := examine(builtIn, func() (*btf.Spec, error) {
		_, _ = tcpcc.Exists("cubic") // The question loads the module.
		return types.Module("tcp_cubic")
	})
	k := &Kernel{found, types}
	k.examineBBR(builtIn)
	return k, err
}

// LookForBBR loads BBR's module if it may, and reads its state anew. It reports whether there is a BBR.
func (k *Kernel) LookForBBR() bool {
	exists, _ := tcpcc.Exists("bbr")
	if builtIn, err := k.types.Kernel(); exists && err == nil {
		k.examineBBR(builtIn)
	}
	return exists
}

func (k *Kernel) examineBBR(builtIn *btf.Spec) {
	var err error
	k.Unseeded = ""
	if k.BBR, err = findBBR(builtIn, func() (*btf.Spec, error) { return k.types.Module("tcp_bbr") }); err != nil {
		k.Unseeded = err.Error()
	}
}

func examine(builtIn *btf.Spec, cubicModule func() (*btf.Spec, error)) (Features, error) {
	var k Features
	ops := structOf(builtIn, "tcp_congestion_ops")
	if ops == nil || structOf(builtIn, "bpf_struct_ops_tcp_congestion_ops") == nil {
		return k, fmt.Errorf("%w; boot Linux 6.1 or later, built with CONFIG_BPF_JIT", ErrNoStructOps)
	}
	for _, member := range ops.Members {
		k.Hooks = append(k.Hooks, member.Name)
	}
	k.Links = structOf(builtIn, "bpf_struct_ops_link") != nil
	k.Autosize = slices.Contains(k.Hooks, "tso_segs") && hasFunction(builtIn, "tcp_tso_autosize")
	k.NoCubic = whyNoCubic(builtIn, cubicModule)
	k.Cubic = k.NoCubic == ""
	return k, nil
}

func whyNoCubic(types *btf.Spec, module func() (*btf.Spec, error)) string {
	if !hasCubic(types) {
		var err error
		if types, err = module(); err != nil || !hasCubic(types) {
			return "the kernel has no CUBIC that BPF can call; if it is a module, run 'modprobe tcp_cubic' before loading"
		}
		if !capability.SysAdmin.Held() {
			return "the kernel's CUBIC is a module, and calling one takes CAP_SYS_ADMIN"
		}
	}
	if state := structOf(types, "bictcp"); state == nil || state.Size > bpf.CubicStateLimit {
		return "the kernel's CUBIC leaves too little of a socket's private area"
	}
	return ""
}

func hasCubic(types *btf.Spec) bool { return hasFunction(types, "cubictcp_init") }

func hasFunction(types *btf.Spec, name string) bool {
	var function *btf.Func
	return types.TypeByName(name, &function) == nil
}

// structOf returns the largest struct of that name, or nil. BIC and CUBIC both have a bictcp.
func structOf(types *btf.Spec, name string) (largest *btf.Struct) {
	candidates, _ := types.AnyTypesByName(name)
	for _, candidate := range candidates {
		if s, ok := candidate.(*btf.Struct); ok && (largest == nil || s.Size > largest.Size) {
			largest = s
		}
	}
	return largest
}
