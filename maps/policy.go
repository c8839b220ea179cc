package maps

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	"ssctl/bpf"
	"ssctl/internal/linux/layout"
)

// ErrOtherLayout means that the loaded code has no place for what was to be written.
var ErrOtherLayout = errors.New("the loaded code is too old for that; run 'ssctl upgrade'")

// Policy is an earlier name.
//
// Deprecated: Use [PolicyMaps].
type Policy = PolicyMaps

// PolicyMaps holds the rules and counters of one [bpf.PolicyCode].
type PolicyMaps struct{ *policyMaps }

type policyMaps struct {
	inner InnerMaps
	// rules has the loaded code's map, and then those of older code, which listeners hand on.
	rules                    []layout.Map
	rule                     layout.Layout
	picks, outcomes, timings sums
	// err is why the maps could not be opened.
	err error
}

// PolicyIn is the loader's means of making what a [ssctl/loader.Registration] hands out.
func PolicyIn(source Source, inner InnerMaps) (*PolicyMaps, error) {
	schemas, err := bpf.PolicyCode{}.Schemas()
	open := func(name string) sums {
		generations, openErr := source.Generations(name)
		err = cmp.Or(err, openErr)
		return newSums(schemas[name].Value, generations)
	}
	p := &policyMaps{inner: inner, rule: schemas["rules"].Value, picks: open("picks"), outcomes: open("outcomes"), timings: open("arm_timings")}
	p.rules, p.err = source.Generations("rules")
	p.err = cmp.Or(p.err, err)
	return &PolicyMaps{p}, p.err
}

// NewPolicy takes the policy's maps of these names.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func NewPolicy(rules Swapped, picks, outcomes *ebpf.Map) *PolicyMaps {
	p, _ := PolicyIn(todays{map[string]*ebpf.Map{"rules": rules.Outer, "picks": picks, "outcomes": outcomes}, bpf.PolicyCode{}.Schemas}, rules.Shelf)
	return p
}

// WithTimings adds the map "arm_timings", which an older policy lacks.
func (p *PolicyMaps) WithTimings(timings *ebpf.Map) *PolicyMaps {
	with := *p.policyMaps
	other, _ := PolicyIn(todays{map[string]*ebpf.Map{"arm_timings": timings}, bpf.PolicyCode{}.Schemas}, nil)
	with.timings = other.timings
	return &PolicyMaps{&with}
}

// Rules returns the rules that a connection would meet now.
func (p *PolicyMaps) Rules() (rules []bpf.BoundRule, err error) {
	if len(p.rules) == 0 {
		return nil, p.err
	}
	values, err := p.stored(p.rules[0])
	if err != nil {
		return nil, fmt.Errorf("read the rules: %w", err)
	}
	toToday := layout.Convert(p.rules[0].Value, p.rule)
	for i, value := range values {
		var rule bpf.BoundRule
		if err := rule.UnmarshalBinary(toToday.Of(value)); err != nil {
			return nil, fmt.Errorf("read rule %d: %w", i+1, err)
		}
		rule.Number = cmp.Or(rule.Number, i+1)
		rules = append(rules, rule)
	}
	return rules, nil
}

// stored returns a map's rules as they lie there.
func (p *PolicyMaps) stored(m layout.Map) (values [][]byte, err error) {
	inner, err := Swapped{m.Map, p.inner}.Current()
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer inner.Close()
	if int(inner.ValueSize()) != m.Value.Size {
		return nil, fmt.Errorf("a rule has %d bytes, not %d", inner.ValueSize(), m.Value.Size)
	}
	for i := range inner.MaxEntries() {
		value, err := inner.LookupBytes(i)
		if err != nil || bytes.Count(value, []byte{0}) == len(value) {
			return values, err
		}
		values = append(values, value)
	}
	return values, nil
}

// SetRules replaces all rules in one step. A binding that has been counted before keeps its counts.
// Older code gets as much of each rule as it knows.
func (p *PolicyMaps) SetRules(rules []bpf.BoundRule) (changed bool, err error) {
	values, err := encodeRules(rules)
	if err := cmp.Or(p.err, err); err != nil {
		return false, err
	}
	for _, rule := range rules {
		if err := p.addCounters(rule); err != nil {
			return false, fmt.Errorf("make a rule's counters: %w", err)
		}
	}
	for i, m := range p.rules {
		there, back := layout.Convert(p.rule, m.Value), layout.Convert(m.Value, p.rule)
		var converted [][]byte
		for _, value := range values {
			if converted = append(converted, there.Of(value)); i == 0 && !bytes.Equal(back.Of(there.Of(value)), value) {
				return false, fmt.Errorf("write the rules: %w", ErrOtherLayout)
			}
		}
		if before, err := p.stored(m); err == nil && slices.EqualFunc(before, converted, bytes.Equal) {
			continue
		}
		if err := p.swapIn(m, converted); err != nil {
			return changed, fmt.Errorf("write the rules: %w", err)
		}
		changed = changed || i == 0
	}
	return changed, nil
}

func (p *PolicyMaps) addCounters(rule bpf.BoundRule) (err error) {
	for _, binding := range rule.Bindings {
		if err = p.picks.add(binding.ID); err == nil && rule.Split() {
			err = p.timings.add(binding.ID)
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

func (p *PolicyMaps) swapIn(m layout.Map, values [][]byte) error {
	spec := &ebpf.MapSpec{
		Name: "ssctl_rules", Type: ebpf.Array, KeySize: 4, ValueSize: uint32(m.Value.Size), MaxEntries: bpf.MaxRules,
		// Linux 6.1 wants a struct here, because the template has one.
		Key: &btf.Int{Name: "u32", Size: 4}, Value: &btf.Struct{Name: "rule", Size: uint32(m.Value.Size)},
	}
	for i, value := range values {
		spec.Contents = append(spec.Contents, ebpf.MapKV{Key: uint32(i), Value: value})
	}
	return Swapped{m.Map, p.inner}.replaceFrozen(spec)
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
	return ids, errors.Join(p.picks.keepOnly(ids), p.timings.keepOnly(ids))
}

// Timings returns what has been measured of an arm's responses, or nil if nothing is kept for it.
func (p *PolicyMaps) Timings(id uint32) (*bpf.Timings, error) {
	return readSum[bpf.Timings](p.timings, id)
}

// Picks returns how many connections a binding's target took, and how many it was drawn for but
// did not get. It returns [ErrNoArm] for a binding that has been pruned.
func (p *PolicyMaps) Picks(id uint32) (handed, missed uint64, err error) {
	counts, found, err := readCounts(p.picks, id)
	if err == nil && !found {
		err = fmt.Errorf("arm %d: %w", id, ErrNoArm)
	}
	return counts["handed"], counts["missed"], err
}

// LeftOut returns how many of the connections that an arm took are in no comparison, on purpose.
func (p *PolicyMaps) LeftOut(id uint32) (uint64, error) {
	counts, _, err := readCounts(p.picks, id)
	return counts["left_out"], err
}

// Outcomes counts all connections, by the names of [bpf.PolicyOutcomes].
func (p *PolicyMaps) Outcomes() (map[string]uint64, error) {
	counts := map[string]uint64{}
	for i, outcome := range bpf.PolicyOutcomes() {
		count, err := readSum[uint64](p.outcomes, uint32(i))
		if err != nil {
			return nil, fmt.Errorf("read the policy's counters: %w", err)
		}
		if count != nil {
			counts[outcome.Name] = *count
		}
	}
	return counts, nil
}
