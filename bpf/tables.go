package bpf

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/internal/text/invalid"
)

// The limits of [Tables].
const (
	DefaultPrefixRecords = 1 << 16
	MostPrefixRecords    = 1 << 22
	MaxNAT64             = 4 // as in c/shared/keys.h
)

// Tables says how a congestion control keeps its records of paths and prefixes. Unlike parameters,
// these are fixed when the code is loaded.
type Tables struct {
	// MaxPrefixes is the number of prefixes that it keeps records of. 0 means [DefaultPrefixRecords].
	MaxPrefixes uint32 `json:"max_prefixes,omitempty"`
	// NAT64 has the prefixes under which gateways show IPv4 clients, besides the well-known ones.
	NAT64 []netip.Prefix `json:"nat64,omitempty"`
}

// Size returns MaxPrefixes, or its default.
func (t Tables) Size() uint32 { return cmp.Or(t.MaxPrefixes, DefaultPrefixRecords) }

// Whole returns the same tables with nothing left out, for a load that should keep nothing of earlier ones.
func (t Tables) Whole() Tables { return Tables{t.Size(), append([]netip.Prefix{}, t.NAT64...)} }

// Equal reports whether the two mean the same.
func (t Tables) Equal(other Tables) bool {
	return t.Size() == other.Size() && slices.Equal(t.NAT64, other.NAT64)
}

// Learns reports whether the algorithm can keep records of prefixes.
func (a *Algorithm) Learns() bool {
	return slices.ContainsFunc(a.Parameters, func(p Parameter) bool { return p.Key == "learn" })
}

// CheckTables reports whether the algorithm can be loaded with these tables.
func (a *Algorithm) CheckTables(t Tables) error {
	switch {
	case t.Size() != DefaultPrefixRecords && !a.Learns():
		return invalid.Errorf("%s keeps no records of prefixes, so their number cannot be set", a.Name)
	case t.Size() > MostPrefixRecords:
		return invalid.Errorf("%d prefixes are too many; at most %d can be kept", t.Size(), MostPrefixRecords)
	case len(t.NAT64) > MaxNAT64:
		return invalid.Errorf("%d NAT64 prefixes are too many; give at most %d", len(t.NAT64), MaxNAT64)
	}
	for _, prefix := range t.NAT64 {
		if err := checkNAT64(prefix); err != nil {
			return err
		}
	}
	return nil
}

// ParseMaxPrefixes reads a value of [Tables].MaxPrefixes.
func ParseMaxPrefixes(text string) (uint32, error) {
	return Parameter{Key: "max_prefixes", Kind: Count, Min: 1, Max: MostPrefixRecords}.Parse(text)
}

// ParseNAT64 reads a prefix such as 2001:db8:64::/96.
func ParseNAT64(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, invalid.Errorf("%q is no NAT64 prefix; write one like 2001:db8:64::/96", text)
	}
	return prefix, checkNAT64(prefix)
}

func checkNAT64(prefix netip.Prefix) error {
	switch {
	case !prefix.Addr().Is6() || prefix.Addr().Is4In6() || !slices.Contains([]int{32, 40, 48, 56, 64, 96}, prefix.Bits()):
		return invalid.Errorf("%s is no NAT64 prefix; that is one of IPv6, with 32, 40, 48, 56, 64 or 96 bits", prefix)
	case prefix != prefix.Masked():
		return invalid.Errorf("%s has bits set beyond its length; write %s", prefix, prefix.Masked())
	default:
		return nil
	}
}

// FitTables gives these tables to what [Algorithm.Spec] has returned.
func (a *Algorithm) FitTables(spec *ebpf.CollectionSpec, t Tables) error {
	if err := a.CheckTables(t); err != nil {
		return err
	}
	size := t.Size()
	if !a.Learns() {
		size = 1
	}
	spec.Maps["prefixes"].MaxEntries, spec.Maps["prefix_order"].MaxEntries = size, size

	var known [MaxNAT64]struct {
		Prefix, Mask [12]byte
		Bits         [4]byte
	}
	longestFirst := func(a, b netip.Prefix) int { return b.Bits() - a.Bits() }
	for i, prefix := range slices.SortedFunc(slices.Values(t.NAT64), longestFirst) {
		copy(known[i].Prefix[:], prefix.Addr().AsSlice())
		copy(known[i].Mask[:], net.CIDRMask(prefix.Bits(), 128))
		binary.NativeEndian.PutUint32(known[i].Bits[:], uint32(prefix.Bits()))
	}
	return errors.Join(spec.Variables["nat64_prefixes"].Set(known), spec.Variables["nat64_count"].Set(uint32(len(t.NAT64))))
}
