package bpf

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"

	"ssctl/bpf/internal/object"
	"ssctl/bpf/internal/rules"
)

// Kernel says what the running kernel offers, so that one object fits them all.
type Kernel struct {
	// Links is true if a struct_ops map registers through a link. Otherwise loading registers it.
	Links bool
	// Cubic is true if CUBIC's kfuncs can be called. Otherwise every flow goes on as Reno.
	Cubic bool
	// Hooks lists the members of the kernel's struct tcp_congestion_ops.
	Hooks []string
	// BBR says where the kernel's BBR keeps what a hand-over seeds. With zeros it starts unseeded.
	BBR BBRLayout
	// Autosize is true if the kfunc tcp_tso_autosize can be called. Otherwise the hook tso_segs
	// works out the same size of a burst by itself.
	Autosize bool
	// NoHandOver is true if a congestion control may not select another. Every attempt then fails.
	NoHandOver bool
}

// HasSendHook reports whether the kernel calls a congestion control before each transmission.
func (k Kernel) HasSendHook() bool {
	return slices.Contains(k.Hooks, "min_tso_segs") || slices.Contains(k.Hooks, "tso_segs")
}

// BBRLayout holds offsets in the kernel's struct bbr, in bytes.
type BBRLayout struct {
	// FullByte and FullMask select the bit full_bw_reached.
	FullByte uint32
	FullMask uint8
	// RateByte is where its struct minmax of the bandwidth begins, or 0 if it has none.
	RateByte uint32
	// MinRTTFirst is true if the struct begins with min_rtt_us.
	MinRTTFirst bool
}

// CubicStateLimit is the most that the kernel's struct bictcp may take of a socket's private area,
// in bytes. The rest is ours. Set [Kernel].Cubic to false on a kernel where it takes more.
const CubicStateLimit = 72

// optionalHooks are left out on a kernel that lacks them.
var optionalHooks = []string{"cwnd_event_tx_start", "min_tso_segs", "tso_segs"}

// CheckName reports whether the kernel accepts name for a congestion control.
func CheckName(name string) error { return rules.CheckName(name) }

// object returns the compiled ELF file, which is for every little-endian machine.
func (a *Algorithm) object() []byte { return object.ELF(a.Name) }

func (a *Algorithm) parse() (*ebpf.CollectionSpec, error) {
	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(a.object()))
	if err != nil {
		return nil, fmt.Errorf("read the object of %s: %w", a.Name, err)
	}
	return spec, nil
}

// Build identifies the compiled code.
func (a *Algorithm) Build() string { return shortHash(a.object()) }

func shortHash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:8])
}

// Spec returns the programs and maps that register the algorithm as name. Until the params map is
// filled, flows run on the defaults and count a failure.
func (a *Algorithm) Spec(name string, kernel Kernel) (*ebpf.CollectionSpec, error) {
	spec, err := a.parse()
	if err != nil {
		return nil, err
	}
	if err := fitOps(spec, name, kernel); err != nil {
		return nil, err
	}
	// Linux 6.1 swaps in an inner map without BTF only if the template has none either.
	template := spec.Maps["params"].InnerMap
	template.Key, template.Value = nil, nil
	failCalls(spec, func(call asm.Instruction) bool {
		return !kernel.Autosize && call.IsKfuncCall() && call.Reference() == "tcp_tso_autosize" ||
			kernel.NoHandOver && call.IsBuiltinCall() && call.Constant == int64(asm.FnSetsockopt)
	})

	return spec, errors.Join(
		a.FitTables(spec, Tables{}),
		spec.Variables["have_cubic"].Set(kernel.Cubic),
		spec.Variables["have_tx_start_hook"].Set(slices.Contains(kernel.Hooks, "cwnd_event_tx_start")),
		spec.Variables["have_send_hook"].Set(kernel.HasSendHook()),
		spec.Variables["have_autosize"].Set(kernel.Autosize),
		spec.Variables["bbr_full_byte"].Set(kernel.BBR.FullByte),
		spec.Variables["bbr_full_mask"].Set(kernel.BBR.FullMask),
		spec.Variables["bbr_rate_byte"].Set(kernel.BBR.RateByte),
		spec.Variables["bbr_min_rtt_first"].Set(kernel.BBR.MinRTTFirst),
	)
}

// failCalls puts an error in the place of some calls, which the kernel might refuse to load. It does
// so even with a dead call, if it knows a function of that name with other arguments or no address.
func failCalls(spec *ebpf.CollectionSpec, unavailable func(asm.Instruction) bool) {
	for _, program := range spec.Programs {
		for i, call := range program.Instructions {
			if unavailable(call) {
				program.Instructions[i] = asm.Mov.Imm(asm.R0, -1).WithSource(call.Source())
			}
		}
	}
}

// fitOps names the collection's congestion control and adapts it to the kernel.
func fitOps(spec *ebpf.CollectionSpec, name string, kernel Kernel) error {
	if err := CheckName(name); err != nil {
		return err
	}
	ops := spec.Maps["ops"]
	if !kernel.Links {
		ops.Flags = 0
	}
	for key, program := range spec.Programs {
		hook := strings.TrimPrefix(program.AttachTo, "tcp_congestion_ops:")
		if slices.Contains(optionalHooks, hook) && !slices.Contains(kernel.Hooks, hook) {
			delete(spec.Programs, key)
		}
	}
	layout, isStruct := btf.As[*btf.Struct](ops.Value)
	value, isBytes := ops.Contents[0].Value.([]byte)
	if isStruct && isBytes {
		for _, member := range layout.Members {
			if member.Name == "name" {
				copy(value[member.Offset.Bytes():], name)
				return nil
			}
		}
	}
	return errors.New("the object's tcp_congestion_ops has no name")
}
