package config

import (
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
)

func parseWeight(text string) (uint32, error) {
	weight, err := strconv.ParseUint(text, 10, 32)
	if err != nil || weight > bpf.MaxWeight {
		return 0, invalid.Errorf("%q cannot be a weight; use a whole number from 0 to %d, such as 5 against 95, or 1 against 999", text, bpf.MaxWeight)
	}
	return uint32(weight), nil
}

// parseDestination takes a prefix or a single address.
func parseDestination(text string) (netip.Prefix, error) {
	const mappedBits = 96
	prefix, err := netip.ParsePrefix(text)
	if address, addressErr := netip.ParseAddr(text); addressErr == nil && address.Zone() == "" {
		prefix, err = address.Prefix(address.BitLen())
	}
	if err != nil {
		return prefix, invalid.Errorf("%q is no address or prefix; write it like 192.0.2.0/24 or 2001:db8::/32", text)
	}
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return prefix, bpf.Match{Destinations: []netip.Prefix{prefix}}.Check()
}

func parsePorts(text string) (bpf.PortRange, error) {
	firstText, lastText, isRange := strings.Cut(text, "-")
	if !isRange {
		lastText = firstText
	}
	first, firstErr := strconv.ParseUint(strings.TrimSpace(firstText), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(lastText), 10, 16)
	if firstErr != nil || lastErr != nil || last == 0 {
		return bpf.PortRange{}, invalid.Errorf("%q is no port; use a number from 1 to 65535, a range such as 8000-8099, or a list such as [80, 443]", text)
	}
	return bpf.PortRange{First: uint16(first), Last: uint16(last)}, nil
}

type mark struct{ bits, mask uint32 }

func parseMark(text string) (mark, error) {
	bitsText, maskText, masked := strings.Cut(text, "/")
	bits, err := parseWord(bitsText)
	mask := uint32(math.MaxUint32)
	if masked && err == nil {
		mask, err = parseWord(maskText)
	}
	if err != nil || mask == 0 {
		return mark{}, invalid.Errorf("%q is no mark; use a 32-bit number such as 16 or 0x10, or one with a mask such as 0x10/0xf0", text)
	}
	return mark{bits, mask}, nil
}

// parseWord refuses a leading zero, which iptables and ip read as octal and people as decimal.
func parseWord(text string) (uint32, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	base := 10
	if digits, hex := strings.CutPrefix(text, "0x"); hex {
		text, base = digits, 16
	} else if len(text) > 1 && text[0] == '0' {
		return 0, strconv.ErrSyntax
	}
	word, err := strconv.ParseUint(text, base, 32)
	return uint32(word), err
}

func parseMaxRTT(text string) (time.Duration, error) {
	rtt, err := units.ParseDuration(text)
	if err == nil && rtt == 0 {
		err = invalid.Errorf("no RTT is below 0, so nothing could match; raise max_rtt, or leave it out")
	}
	return rtt, err
}

func parseDirection(text string) (bpf.Direction, error) {
	direction := bpf.Direction(strings.ToLower(text))
	if direction != bpf.Accepted && direction != bpf.Outgoing {
		return "", invalid.Errorf("%q is no direction; use %s or %s", text, bpf.Accepted, bpf.Outgoing)
	}
	return direction, nil
}

func parseSwitch(text string) (bool, error) {
	on, err := bpf.Parameter{Kind: bpf.Switch}.Parse(text)
	if err != nil {
		return false, invalid.Errorf("%q is no switch; use on or off", text)
	}
	return on != 0, nil
}
