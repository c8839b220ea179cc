package code

import (
	"errors"
	"slices"

	"github.com/cilium/ebpf/btf"

	"ssctl/bpf"
)

// Why BBR cannot be seeded.
var (
	errBBRUndescribed = errors.New("the kernel does not describe the state of its BBR (BTF)")
	errBBRAmbiguous   = errors.New("the kernel has several versions of BBR, and does not say which is called bbr")
	errBBRVersion     = errors.New("the kernel's BBR is not version 1")
	errBBRLayout      = errors.New("the kernel's BBR keeps its state in a way that ssctl does not know")
)

// findBBR returns where the kernel's BBR keeps what a hand-over seeds. The module comes first,
// because a variant that is built in beside it may have a struct of the same name.
func findBBR(builtIn *btf.Spec, module func() (*btf.Spec, error)) (bpf.BBRLayout, error) {
	types, err := module()
	if err != nil {
		types = builtIn
	}
	candidates, _ := types.AnyTypesByName("bbr")
	var states []*btf.Struct
	for _, candidate := range candidates {
		if state, ok := candidate.(*btf.Struct); ok {
			states = append(states, state)
		}
	}
	switch len(states) {
	case 0:
		return bpf.BBRLayout{}, errBBRUndescribed
	case 1:
		return layoutOfBBR(states[0], privateAreaSize(builtIn))
	default:
		return bpf.BBRLayout{}, errBBRAmbiguous
	}
}

func layoutOfBBR(state *btf.Struct, room int) (bpf.BBRLayout, error) {
	// Only version 1 looks for policers. Later ones bound the flight, which they learn as they leave start-up.
	if memberOf(state, "lt_use_bw") == nil || memberOf(state, "inflight_hi") != nil {
		return bpf.BBRLayout{}, errBBRVersion
	}
	full := memberOf(state, "full_bw_reached")
	if int(state.Size) > room || full == nil || full.BitfieldSize != 1 || full.Offset.Bytes() >= state.Size {
		return bpf.BBRLayout{}, errBBRLayout
	}
	layout := bpf.BBRLayout{FullByte: full.Offset.Bytes(), FullMask: 1 << (full.Offset % 8), MinRTTFirst: isU32At(memberOf(state, "min_rtt_us"), 0)}
	if bw := memberOf(state, "bw"); bw != nil && isRateFilter(bw.Type) && bw.Offset%32 == 0 && bw.Offset.Bytes()+rateFilterSize <= state.Size {
		layout.RateByte = bw.Offset.Bytes()
	}
	return layout, nil
}

// A struct minmax is three samples, each a time and a value of 32 bits.
const (
	rateSamples    = 3
	rateSampleSize = 8
	rateFilterSize = rateSamples * rateSampleSize
)

func isRateFilter(t btf.Type) bool {
	filter, ok := btf.As[*btf.Struct](t)
	if !ok || filter.Name != "minmax" || filter.Size != rateFilterSize || len(filter.Members) != 1 {
		return false
	}
	samples, ok := btf.As[*btf.Array](filter.Members[0].Type)
	if !ok || samples.Nelems != rateSamples {
		return false
	}
	sample, ok := btf.As[*btf.Struct](samples.Type)
	return ok && sample.Size == rateSampleSize && isU32At(memberOf(sample, "t"), 0) && isU32At(memberOf(sample, "v"), 32)
}

func isU32At(member *btf.Member, offset btf.Bits) bool {
	if member == nil || member.Offset != offset || member.BitfieldSize != 0 {
		return false
	}
	integer, ok := btf.As[*btf.Int](member.Type)
	return ok && integer.Size == 4 && integer.Encoding == btf.Unsigned
}

// privateAreaSize returns how many bytes a socket keeps for its congestion control, or 0.
func privateAreaSize(types *btf.Spec) int {
	area := memberOf(structOf(types, "inet_connection_sock"), "icsk_ca_priv")
	if area == nil {
		return 0
	}
	size, _ := btf.Sizeof(area.Type)
	return size
}

func memberOf(s *btf.Struct, name string) *btf.Member {
	if s == nil {
		return nil
	}
	i := slices.IndexFunc(s.Members, func(m btf.Member) bool { return m.Name == name })
	if i < 0 {
		return nil
	}
	return &s.Members[i]
}
