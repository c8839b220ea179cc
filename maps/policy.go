package maps

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
)

// Policy is an earlier name.
//
// Deprecated: Use [PolicyMaps].
type Policy = PolicyMaps

// PolicyMaps holds the rules and counters of one [bpf.PolicyCode].
type PolicyMaps struct {
	rules           Swapped
	picks, outcomes *ebpf.Map
	timings         *ebpf.Map
}

// NewPolicy takes the policy's maps of these names.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func NewPolicy(rules Swapped, picks, outcomes *ebpf.Map) *PolicyMaps {
	return &PolicyMaps{rules: rules, picks: picks, outcomes: outcomes}
}

// WithTimings adds the map "arm_timings", which an older policy lacks.
func (p *PolicyMaps) WithTimings(timings *ebpf.Map) *PolicyMaps {
	return &PolicyMaps{p.rules, p.picks, p.outcomes, timings}
}

// Rules returns the rules that a connection would meet now.
func (p *PolicyMaps) Rules() (rules []bpf.BoundRule, err error) {
	inner, err := p.rules.Current()
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("read the rules: %w", err)
	}
	defer inner.Close()
	for i := range inner.MaxEntries() {
		var rule bpf.BoundRule
		if err := inner.Lookup(i, &rule); err != nil {
			return nil, fmt.Errorf("read rule %d: %w", i+1, err)
		}
		if len(rule.Targets) == 0 {
			break
		}
		rule.Number = cmp.Or(rule.Number, int(i)+1)
		rules = append(rules, rule)
	}
	return rules, nil
}

// SetRules replaces all rules in one step. A binding that has been counted before keeps its counts.
func (p *PolicyMaps) SetRules(rules []bpf.BoundRule) (changed bool, err error) {
	values, err := encodeRules(rules)
	if err != nil {
		return false, err
	}
	for _, rule := range rules {
		if err := p.addCounters(rule); err != nil {
			return false, fmt.Errorf("make a rule's counters: %w", err)
		}
	}
	if before, err := p.Rules(); err == nil {
		if old, err := encodeRules(before); err == nil && slices.EqualFunc(old, values, bytes.Equal) {
			return false, nil
		}
	}
	if err := p.swapIn(values); err != nil {
		return false, fmt.Errorf("write the rules: %w", err)
	}
	return true, nil
}

func (p *PolicyMaps) addCounters(rule bpf.BoundRule) (err error) {
	for _, binding := range rule.Bindings {
		if err = addZeroed(p.picks, binding.ID); err == nil && rule.Split() && p.timings != nil {
			err = addZeroed(p.timings, binding.ID)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func encodeRules(rules []bpf.BoundRule) (values [][]byte, err error) {
	values = make([][]byte, len(rules))
	for i, rule := range rules {
		if values[i], err = rule.MarshalBinary(); err != nil {
			return nil, err
		}
	}
	return values, nil
}

func (p *PolicyMaps) swapIn(values [][]byte) error {
	code, err := bpf.PolicyCode{}.Spec(bpf.PolicyKind, bpf.Kernel{})
	if err != nil {
		return err
	}
	spec := code.Maps["rules"].InnerMap
	spec.Name = "ssctl_rules"
	for i, value := range values {
		spec.Contents = append(spec.Contents, ebpf.MapKV{Key: uint32(i), Value: value})
	}
	return p.rules.replaceFrozen(spec)
}

// Prune forgets the counts of earlier rules, and returns the IDs of the bindings that remain.
func (p *PolicyMaps) Prune() ([]uint32, error) {
	rules, err := p.Rules()
	if err != nil {
		return nil, err
	}
	var ids []uint32
	for _, rule := range rules {
		for _, binding := range rule.Bindings {
			ids = append(ids, binding.ID)
		}
	}
	return ids, errors.Join(keepOnly(p.picks, ids), keepOnly(p.timings, ids))
}

func keepOnly(m *ebpf.Map, ids []uint32) error {
	if m == nil {
		return nil
	}
	keys, err := keysOf(m)
	for _, key := range keys {
		if !slices.Contains(ids, binary.NativeEndian.Uint32(key)) {
			err = errors.Join(err, m.Delete(key))
		}
	}
	return err
}

// Timings returns what has been measured of an arm's responses, or nil if nothing is kept for it.
func (p *PolicyMaps) Timings(id uint32) (*bpf.Timings, error) {
	var timings bpf.Timings
	words, err := sumCPUs(p.timings, id, binary.Size(timings)/slotSize)
	if words == nil {
		return nil, err
	}
	raw, err := binary.Append(nil, binary.NativeEndian, words)
	if err == nil {
		_, err = binary.Decode(raw, binary.NativeEndian, &timings)
	}
	return &timings, err
}

// Picks returns how many connections a binding's target took, and how many it was drawn for but
// did not get. It returns [ErrNoArm] for a binding that has been pruned.
func (p *PolicyMaps) Picks(id uint32) (handed, missed uint64, err error) {
	words, err := sumCPUs(p.picks, id, 2)
	if err != nil {
		return 0, 0, fmt.Errorf("read a rule's counters: %w", err)
	}
	if words == nil {
		return 0, 0, fmt.Errorf("arm %d: %w", id, ErrNoArm)
	}
	return words[0], words[1], nil
}

// Outcomes counts all connections, by the names of [bpf.PolicyOutcomes].
func (p *PolicyMaps) Outcomes() (map[string]uint64, error) {
	counts := map[string]uint64{}
	for i, outcome := range bpf.PolicyOutcomes() {
		words, err := sumCPUs(p.outcomes, uint32(i), 1)
		if err != nil {
			return nil, fmt.Errorf("read the policy's counters: %w", err)
		}
		if words != nil {
			counts[outcome.Name] = words[0]
		}
	}
	return counts, nil
}
