package main

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"ssctl/bpf"
	"ssctl/flows"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
	"ssctl/internal/text/units"
)

const filterHelp = `A filter takes a list, of which a flow must match one item. Addresses and ports match either end.`

// filterFlags are the flags by which flows and trace choose flows.
type filterFlags struct {
	addresses, ports, namespaces, phases []string
}

func addFilterFlags(cmd *cobra.Command) *filterFlags {
	var f filterFlags
	cmd.Flags().StringSliceVar(&f.addresses, "address", nil, "only flows with these `ADDRESSES` or prefixes")
	cmd.Flags().StringSliceVar(&f.ports, "port", nil, "only flows with these `PORTS`")
	cmd.Flags().StringArrayVar(&f.namespaces, "netns", nil, "only flows in this `NAMESPACE`: a name, an inode, /proc/PID/ns/net or self; may be repeated")
	termsFlag(cmd, &f.phases, "phase", "only flows in these `PHASES`", bpf.Phases())
	return &f
}

func termsFlag(cmd *cobra.Command, chosen *[]string, flag, help string, terms []bpf.Term) {
	cmd.Flags().StringSliceVar(chosen, flag, nil, help+": "+strings.Join(termNames(terms), ", "))
	completeFlag(cmd, flag, completeList(func() []string { return termNames(terms) }, noFiles))
}

func checkTerms(what string, chosen []string, terms []bpf.Term) error {
	for _, word := range chosen {
		if names := termNames(terms); !slices.Contains(names, word) {
			return invalid.Errorf("unknown %s %q; %s", what, word, suggest.Hint(word, names))
		}
	}
	return nil
}

func (f *filterFlags) parse(names []string) (flows.Filter, error) {
	addresses, addressErr := units.ParseEach(f.addresses, parsePrefix)
	ports, portErr := units.ParseEach(f.ports, parsePort)
	namespaces, namespaceErr := units.ParseEach(f.namespaces, flows.FindNamespace)
	filter := flows.Filter{Names: names, Addresses: addresses, Ports: ports, Namespaces: namespaces, Phases: f.phases}
	return filter, cmp.Or(addressErr, portErr, namespaceErr, checkTerms("phase", f.phases, bpf.Phases()))
}

// parsePrefix also reads addresses as ss prints them: in brackets, with a zone, or mapped into IPv6.
func parsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if address, notPlain := netip.ParseAddr(strings.Trim(text, "[]")); notPlain == nil {
		prefix, err = address.Prefix(address.BitLen())
	}
	if err != nil {
		return prefix, invalid.Errorf("%q is no address; give one such as 192.0.2.1, 192.0.2.0/24 or 2001:db8::1, and a port with --port", text)
	}
	const mappingBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappingBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappingBits)
	}
	return prefix, nil
}

func parsePort(text string) (uint16, error) {
	port, err := strconv.ParseUint(strings.TrimPrefix(text, ":"), 10, 16)
	if err != nil || port == 0 {
		return 0, invalid.Errorf("%q is no port; give a number from 1 to 65535", text)
	}
	return uint16(port), nil
}
