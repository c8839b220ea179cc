package flows

import (
	"net/netip"
	"slices"

	"ssctl/bpf"
)

// Filter chooses flows. A flow must match one item of every list that is not empty.
type Filter struct {
	// Names are loaded congestion controls.
	Names []string
	// Addresses and Ports match either end.
	Addresses []netip.Prefix
	Ports     []uint16
	// Namespaces are inode numbers, as from [FindNamespace].
	Namespaces []uint32
	// Phases are among [bpf.Phases].
	Phases []string
}

func allows[T comparable](list []T, item T) bool {
	return len(list) == 0 || slices.Contains(list, item)
}

func (f *Filter) matches(report *bpf.Report) bool {
	return allows(f.Namespaces, report.Namespace) && allows(f.Phases, report.Phase) &&
		(allows(f.Ports, report.Local.Port()) || allows(f.Ports, report.Remote.Port())) &&
		(len(f.Addresses) == 0 || slices.ContainsFunc(f.Addresses, func(prefix netip.Prefix) bool {
			return prefix.Contains(report.Local.Addr()) || prefix.Contains(report.Remote.Addr())
		}))
}
