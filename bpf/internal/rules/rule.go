// Package rules holds the rules of a policy, and their encoding for the kernel. Package bpf exports them.
package rules

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
)

// The limits of a policy.
const (
	MaxRules      = 64
	MaxPrefixes   = 32 // in one rule
	MaxPortRanges = 8  // for each end, in one rule
	MaxTargets    = 8  // in one rule
	MaxWeight     = 1_000_000
	MaxRuleRTT    = time.Hour
)

// Rule gives the connections that it matches to one of its targets.
type Rule struct {
	// Name is optional, and labels the rule in place of its position.
	Name    string
	Match   Match
	Targets []Target
	// Baseline is the arm of a split that the others are compared with. See [Rule.BaselineIndex].
	Baseline string
	// Guard, if set, asks that an arm be withdrawn once it is found worse than the baseline.
	Guard *Guard
}

// Target is a congestion control's name, and in a split its share of the sum of the weights.
type Target struct {
	Name   string
	Weight uint32
}

// Match holds conditions that must all be met. One that is zero or empty always is.
type Match struct {
	// Destinations hold the peer's address. A mapped address is matched as IPv4.
	Destinations            []netip.Prefix
	LocalPorts, RemotePorts []PortRange
	// The socket's mark, under MarkMask, equals Mark.
	Mark, MarkMask uint32
	// The handshake's RTT is at least MinRTT and below MaxRTT. An RTT that is in doubt, as with SYN
	// cookies, must be so whichever value it really has.
	MinRTT, MaxRTT time.Duration
	Direction      Direction
	// Loopback, if set, says whether the peer is this host itself.
	Loopback *bool
}

// Direction says which end opened a connection. The zero value is either.
type Direction string

// The directions.
const (
	Accepted Direction = "accepted"
	Outgoing Direction = "outgoing"
)

// PortRange includes both ends.
type PortRange struct{ First, Last uint16 }

func (p PortRange) String() string {
	if p.First == p.Last {
		return fmt.Sprint(p.First)
	}
	return fmt.Sprintf("%d-%d", p.First, p.Last)
}

// Split reports whether the rule is a trial, which draws one of several targets.
func (r Rule) Split() bool { return len(r.Targets) > 1 }

// String tells where the rule sends which connections. Rules that agree in it share their counts.
func (r Rule) String() string {
	if len(r.Targets) == 1 {
		return fmt.Sprintf("%v: use %s", r.Match, r.Targets[0].Name)
	}
	var shares []string
	for _, target := range r.Targets {
		shares = append(shares, fmt.Sprintf("%s=%d", target.Name, target.Weight))
	}
	return fmt.Sprintf("%v: split %s", r.Match, strings.Join(shares, " "))
}

// MatchesAll reports whether there is no condition.
func (m Match) MatchesAll() bool { return len(m.conditions()) == 0 }

func (m Match) String() string { return cmp.Or(strings.Join(m.conditions(), " "), "any") }

func (m Match) conditions() []string {
	conditions := slices.Concat(listed("destination", m.Destinations), listed("local_port", m.LocalPorts), listed("remote_port", m.RemotePorts))
	if m.MarkMask == ^uint32(0) {
		conditions = append(conditions, fmt.Sprintf("mark=%#x", m.Mark))
	} else if m.MarkMask != 0 {
		conditions = append(conditions, fmt.Sprintf("mark=%#x/%#x", m.Mark, m.MarkMask))
	}
	if m.MinRTT != 0 {
		conditions = append(conditions, "min_rtt="+units.FormatExactDuration(m.MinRTT))
	}
	if m.MaxRTT != 0 {
		conditions = append(conditions, "max_rtt="+units.FormatExactDuration(m.MaxRTT))
	}
	if m.Direction != "" {
		conditions = append(conditions, "direction="+string(m.Direction))
	}
	if m.Loopback != nil {
		conditions = append(conditions, fmt.Sprint("loopback=", *m.Loopback))
	}
	return conditions
}

func listed[T fmt.Stringer](key string, items []T) []string {
	if len(items) == 0 {
		return nil
	}
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = item.String()
	}
	return []string{key + "=" + strings.Join(texts, ",")}
}

func microseconds(d time.Duration) uint32 { return uint32(d / time.Microsecond) }

// CheckRules reports whether a policy can hold these rules.
func CheckRules(rules []Rule) error {
	if len(rules) > MaxRules {
		return invalid.Errorf("%d rules are more than the limit of %d", len(rules), MaxRules)
	}
	for i, rule := range rules {
		if err := cmp.Or(CheckRuleName(rule.Name), rule.Match.Check(), CheckTargets(rule.Targets), rule.CheckTrial()); err != nil {
			return fmt.Errorf("rule %d: %w", i+1, err)
		}
		if rule.Name != "" && slices.ContainsFunc(rules[:i], func(other Rule) bool { return other.Name == rule.Name }) {
			return invalid.Errorf("two rules are called %s; rename one", rule.Name)
		}
	}
	return nil
}

var legalName = regexp.MustCompile(`^[A-Za-z0-9_.]{1,15}$`)

// CheckName reports whether the kernel accepts name for a congestion control.
func CheckName(name string) error {
	if !legalName.MatchString(name) {
		return invalid.Errorf("%q cannot name a congestion control; use 1 to 15 letters, digits, _ or .", name)
	}
	return nil
}

// A name begins with a letter, so that it is never another rule's position.
var legalRuleName = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9_.-]{0,31})?$`)

// CheckRuleName reports whether name, which may be empty, can label a rule.
func CheckRuleName(name string) error {
	if !legalRuleName.MatchString(name) {
		return invalid.Errorf("%q cannot name a rule; use a letter and up to 31 more letters, digits, _, . or -", name)
	}
	return nil
}

// CheckTargets reports whether a rule can have these targets. A lone target's weight is ignored.
func CheckTargets(targets []Target) error {
	if len(targets) == 0 || len(targets) > MaxTargets {
		return invalid.Errorf("a rule takes 1 to %d targets, not %d", MaxTargets, len(targets))
	}
	weighted := len(targets) == 1
	for i, target := range targets {
		switch err := CheckName(target.Name); {
		case err != nil:
			return err
		case target.Name == "cdg":
			return invalid.Errorf("the kernel does not let BPF select cdg; choose another target")
		case target.Weight > MaxWeight:
			return invalid.Errorf("the weight of %s is above the limit of %d", target.Name, MaxWeight)
		case slices.ContainsFunc(targets[:i], func(other Target) bool { return other.Name == target.Name }):
			return invalid.Errorf("%s is in the split twice; for two equal arms, load it under a second name", target.Name)
		}
		weighted = weighted || target.Weight > 0
	}
	if !weighted {
		return invalid.Errorf("every weight is 0, so no arm could be drawn; raise one")
	}
	return nil
}

// Check reports whether the conditions are within the limits, and can be met.
func (m Match) Check() error {
	switch {
	case len(m.Destinations) > MaxPrefixes:
		return invalid.Errorf("%d destinations are more than the limit of %d; spread them over several rules", len(m.Destinations), MaxPrefixes)
	case max(len(m.LocalPorts), len(m.RemotePorts)) > MaxPortRanges:
		return invalid.Errorf("there are more than the limit of %d ports; use ranges, or several rules", MaxPortRanges)
	case m.Direction != "" && m.Direction != Accepted && m.Direction != Outgoing:
		return invalid.Errorf("%q is no direction; use %s or %s", m.Direction, Accepted, Outgoing)
	case m.Mark&^m.MarkMask != 0:
		return invalid.Errorf("the mark %#x has bits outside its mask %#x, so nothing could match", m.Mark, m.MarkMask)
	}
	for _, rtt := range []time.Duration{m.MinRTT, m.MaxRTT} {
		if rtt < 0 || rtt > MaxRuleRTT || rtt%time.Microsecond != 0 {
			return invalid.Errorf("an RTT cannot be %v; use whole microseconds, up to an hour", rtt)
		}
	}
	if m.MaxRTT != 0 && m.MinRTT >= m.MaxRTT {
		return invalid.Errorf("min_rtt (%v) is not below max_rtt (%v), so nothing could match", m.MinRTT, m.MaxRTT)
	}
	for _, prefix := range m.Destinations {
		if err := checkPrefix(prefix); err != nil {
			return err
		}
	}
	for _, ports := range slices.Concat(m.LocalPorts, m.RemotePorts) {
		if ports.First > ports.Last {
			return invalid.Errorf("the ports %v are backwards; write %v", ports, PortRange{ports.Last, ports.First})
		}
	}
	return nil
}

func checkPrefix(prefix netip.Prefix) error {
	switch {
	case !prefix.IsValid():
		return invalid.Errorf("a destination is no valid prefix")
	case prefix != prefix.Masked():
		return invalid.Errorf("%v has bits set beyond its length; did you mean %q?", prefix, prefix.Masked())
	case prefix.Addr().Is4In6():
		return invalid.Errorf("%v is mapped; give it as IPv4, which matches mapped addresses too", prefix)
	}
	return nil
}
