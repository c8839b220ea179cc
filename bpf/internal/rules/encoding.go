package rules

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf/internal/object"
)

// MaxArm is the highest number that a flow can carry from a policy to its target.
const MaxArm = 1<<24 - 1

// ipv4Offset is where an IPv4 address begins in a mapped one, in bits.
const ipv4Offset = 96

// These two are stored as their distance from the usual value, which an older rule's zeros so stand for.
const (
	usualUnfinished = 0.01 * marginScale
	usualFloor      = 1000
)

const chanceScale = 1 << 32

// The values of enum wanted, after 0 for either.
const (
	wantedYes = 1 + iota
	wantedNo
)

var directions = []Direction{wantedYes: Accepted, wantedNo: Outgoing}

// BoundRule is a rule as the kernel holds it, with the counters of its targets.
type BoundRule struct {
	Rule
	// Since is when counting began, in whole seconds.
	Since time.Time
	// Bindings has one entry for each of the targets.
	Bindings []Binding
	// Number, from 1, stays with the rule when others come and go.
	Number int
	// Fallback gets the connections of a target that is not registered.
	Fallback string
	// Home is the cookie of the network namespace whose default the policy is meant to be, or 0.
	Home uint64
}

// Binding ties one target of one rule to its counters.
type Binding struct {
	// ID, from 1 to [MaxArm], is the key of the policy's counters and, in a split, the flows' arm.
	ID uint32
	// Fingerprint is for user space, to tell later whether the target is still what it was.
	Fingerprint uint64
	// Withdrawal, if set, sends the arm's connections to the baseline.
	Withdrawal *Withdrawal
	// Untimed is the share of an arm's connections that the comparison leaves out.
	Untimed float64
}

// MarshalBinary returns a value of a policy's rules map.
func (r BoundRule) MarshalBinary() ([]byte, error) {
	if err := CheckRules([]Rule{r.Rule}); err != nil {
		return nil, err
	}
	if len(r.Bindings) != len(r.Targets) {
		return nil, fmt.Errorf("%d bindings do not fit %d targets", len(r.Bindings), len(r.Targets))
	}
	raw := object.RawPolicyRule{SinceUnix: uint64(r.Since.Unix()), TargetCount: uint32(len(r.Targets))}
	copy(raw.Name[:], r.Name)
	copy(raw.Fallback[:], r.Fallback)
	r.Match.encode(&raw)
	r.encodeTrial(&raw)
	for i, target := range r.Targets {
		slot := &raw.Targets[i]
		copy(slot.Name[:], target.Name)
		slot.Weight, slot.Id, slot.Fingerprint = target.Weight, r.Bindings[i].ID, r.Bindings[i].Fingerprint
		if !r.Split() {
			slot.Weight = 1
		}
		raw.TotalWeight += slot.Weight
	}
	return binary.Append(nil, binary.NativeEndian, &raw)
}

func (r BoundRule) encodeTrial(raw *object.RawPolicyRule) {
	raw.Number, raw.Refuge, raw.Baseline = uint16(r.Number), uint8(r.Refuge()), uint8(r.indexOf(r.Baseline)+1)
	if r.Guard != nil {
		raw.Guarded, raw.TimeMargin, raw.LossMargin = 1, uint32(math.Round(r.Guard.Time*marginScale)), uint32(math.Round(r.Guard.Loss*marginScale))
		raw.UnfinishedMargin = uint32(math.Round(r.Guard.Unfinished*marginScale)) - usualUnfinished
		raw.TimeFloorUs = microseconds(r.Guard.Floor) - usualFloor
	}
	raw.Home = r.Home
	for i, binding := range r.Bindings {
		raw.Untimed[i] = uint32(binding.Untimed * chanceScale)
		if w, slot := binding.Withdrawal, &raw.Withdrawals[i]; w != nil {
			slot.SinceUnix = uint64(max(w.Since.Unix(), 1))
			copy(slot.Cause[:], w.Cause)
			copy(slot.Reason[:], w.Reason)
		}
	}
}

func (r *BoundRule) decodeTrial(raw *object.RawPolicyRule) {
	r.Number, r.Fallback, r.Home = int(raw.Number), unix.ByteSliceToString(raw.Fallback[:]), raw.Home
	if raw.Baseline > 0 {
		r.Baseline = r.Targets[raw.Baseline-1].Name
	}
	if raw.Guarded != 0 {
		r.Guard = &Guard{
			Time: float64(raw.TimeMargin) / marginScale, Loss: float64(raw.LossMargin) / marginScale,
			Unfinished: float64(raw.UnfinishedMargin+usualUnfinished) / marginScale, Floor: time.Duration(raw.TimeFloorUs+usualFloor) * time.Microsecond,
		}
	}
	for i, slot := range raw.Withdrawals[:raw.TargetCount] {
		if r.Bindings[i].Untimed = float64(raw.Untimed[i]) / chanceScale; slot.SinceUnix != 0 {
			r.Bindings[i].Withdrawal = &Withdrawal{time.Unix(int64(slot.SinceUnix), 0).UTC(), wholeCause(slot.Cause), unix.ByteSliceToString(slot.Reason[:])}
		}
	}
}

// wholeCause completes a word that was too long for its place.
func wholeCause(start [8]byte) string {
	for _, cause := range WithdrawalCauses {
		if strings.HasPrefix(cause, string(start[:])) {
			return cause
		}
	}
	return unix.ByteSliceToString(start[:])
}

func (m Match) encode(raw *object.RawPolicyRule) {
	raw.Mark, raw.MarkMask = m.Mark, m.MarkMask
	raw.Accepted = uint8(slices.Index(directions, m.Direction))
	if m.Loopback != nil {
		raw.Loopback = wantedNo
		if *m.Loopback {
			raw.Loopback = wantedYes
		}
	}
	raw.MinRttUs, raw.MaxRttUs = microseconds(m.MinRTT), microseconds(m.MaxRTT)
	raw.PrefixCount, raw.Local.Count, raw.Remote.Count = uint32(len(m.Destinations)), uint32(len(m.LocalPorts)), uint32(len(m.RemotePorts))
	for i, ports := range m.LocalPorts {
		raw.Local.Ranges[i].First, raw.Local.Ranges[i].Last = ports.First, ports.Last
	}
	for i, ports := range m.RemotePorts {
		raw.Remote.Ranges[i].First, raw.Remote.Ranges[i].Last = ports.First, ports.Last
	}
	for i, prefix := range m.Destinations {
		slot, length := &raw.Prefixes[i], prefix.Bits()
		if prefix.Addr().Is4() {
			slot.Ipv4, length = 1, length+ipv4Offset
		}
		address, mask := prefix.Addr().As16(), net.CIDRMask(length, 128)
		for word := range slot.Address {
			slot.Address[word] = binary.NativeEndian.Uint32(address[4*word:])
			slot.Mask[word] = binary.NativeEndian.Uint32(mask[4*word:])
		}
	}
}

// UnmarshalBinary reads a value of a policy's rules map. One without targets ends the list.
// An older policy's values are shorter, and lack only what is zero by default.
func (r *BoundRule) UnmarshalBinary(value []byte) error {
	var raw object.RawPolicyRule
	padded := make([]byte, binary.Size(raw))
	copy(padded, value)
	_, err := binary.Decode(padded, binary.NativeEndian, &raw)
	if err != nil || len(value) > len(padded) || raw.Accepted > wantedNo || uint32(raw.Baseline) > raw.TargetCount ||
		raw.TargetCount > MaxTargets || raw.PrefixCount > MaxPrefixes || max(raw.Local.Count, raw.Remote.Count) > MaxPortRanges {
		return cmp.Or(err, fmt.Errorf("a rule of %d bytes holds more than fits", len(value)))
	}
	*r = BoundRule{Rule: Rule{Name: unix.ByteSliceToString(raw.Name[:]), Match: decodeMatch(&raw)}, Since: time.Unix(int64(raw.SinceUnix), 0)}
	for _, slot := range raw.Targets[:raw.TargetCount] {
		r.Targets = append(r.Targets, Target{unix.ByteSliceToString(slot.Name[:]), slot.Weight})
		r.Bindings = append(r.Bindings, Binding{ID: slot.Id, Fingerprint: slot.Fingerprint})
	}
	r.decodeTrial(&raw)
	return nil
}

func decodeMatch(raw *object.RawPolicyRule) Match {
	m := Match{
		Mark: raw.Mark, MarkMask: raw.MarkMask,
		MinRTT: time.Duration(raw.MinRttUs) * time.Microsecond, MaxRTT: time.Duration(raw.MaxRttUs) * time.Microsecond,
		Direction: directions[raw.Accepted],
	}
	if raw.Loopback != 0 {
		m.Loopback = new(raw.Loopback == wantedYes)
	}
	for _, ports := range raw.Local.Ranges[:raw.Local.Count] {
		m.LocalPorts = append(m.LocalPorts, PortRange{ports.First, ports.Last})
	}
	for _, ports := range raw.Remote.Ranges[:raw.Remote.Count] {
		m.RemotePorts = append(m.RemotePorts, PortRange{ports.First, ports.Last})
	}
	for _, slot := range raw.Prefixes[:raw.PrefixCount] {
		var octets [16]byte
		length := 0
		for word := range slot.Address {
			binary.NativeEndian.PutUint32(octets[4*word:], slot.Address[word])
			length += bits.OnesCount32(slot.Mask[word])
		}
		address := netip.AddrFrom16(octets)
		if slot.Ipv4 != 0 {
			address, length = address.Unmap(), length-ipv4Offset
		}
		m.Destinations = append(m.Destinations, netip.PrefixFrom(address, length))
	}
	return m
}
