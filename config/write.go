package config

import (
	"fmt"
	"strconv"

	"go.yaml.in/yaml/v4"

	"ssctl/bpf"
	"ssctl/internal/text/units"
)

// These have only the keys that a trial's file can have.
type (
	writtenFile struct {
		Controls []writtenControl `yaml:"congestion_controls,omitempty"`
		Policy   writtenPolicy    `yaml:"policy"`
		Default  string           `yaml:"default,omitempty"`
	}
	writtenControl struct {
		Algorithm   string          `yaml:"algorithm"`
		Name        string          `yaml:"name,omitempty"`
		Parameters  map[string]word `yaml:"parameters,omitempty,flow"`
		MaxPrefixes uint32          `yaml:"max_prefixes,omitempty"`
		NAT64       []string        `yaml:"nat64,omitempty,flow"`
	}
	writtenPolicy struct {
		Name  string        `yaml:"name,omitempty"`
		Rules []writtenRule `yaml:"rules"`
	}
	writtenRule struct {
		Name     string        `yaml:"name,omitempty"`
		Match    writtenMatch  `yaml:"match,omitempty,flow"`
		Use      string        `yaml:"use,omitempty"`
		Split    writtenSplit  `yaml:"split,omitempty"`
		Baseline string        `yaml:"baseline,omitempty"`
		Guard    *writtenGuard `yaml:"guard,omitempty,flow"`
	}
	writtenMatch struct {
		Direction    bpf.Direction `yaml:"direction,omitempty"`
		Loopback     *bool         `yaml:"loopback,omitempty"`
		LocalPorts   []word        `yaml:"local_port,omitempty"`
		RemotePorts  []word        `yaml:"remote_port,omitempty"`
		Destinations []string      `yaml:"destination,omitempty"`
	}
	writtenGuard struct {
		Time       string `yaml:"time"`
		Loss       string `yaml:"loss"`
		Unfinished string `yaml:"unfinished,omitempty"`
		Floor      string `yaml:"floor,omitempty"`
	}
)

// word is a value that needs no quotes to stay text, since its key decides how it is read.
type word string

func (w word) MarshalYAML() (any, error) {
	return &yaml.Node{Kind: yaml.ScalarNode, Value: string(w)}, nil
}

// writtenSplit keeps the arms in their order, which a map would not.
type writtenSplit []bpf.Target

func (s writtenSplit) MarshalYAML() (any, error) {
	split := &yaml.Node{Kind: yaml.MappingNode, Style: yaml.FlowStyle}
	for _, arm := range s {
		split.Content = append(split.Content,
			&yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: arm.Name}, &yaml.Node{Kind: yaml.ScalarNode, Value: strconv.Itoa(int(arm.Weight))})
	}
	return split, nil
}

// yaml returns the file that has this goal.
func (g *goal) yaml() (string, error) {
	file := writtenFile{Policy: writtenPolicy{Name: g.policy.name}, Default: g.theDefault.name}
	for _, c := range g.controls {
		file.Controls = append(file.Controls, writeControl(c))
	}
	for _, rule := range g.policy.rules {
		file.Policy.Rules = append(file.Policy.Rules, writeRule(rule))
	}
	text, err := yaml.Dump(file, yaml.WithLineWidth(-1), yaml.WithCompactSeqIndent(false))
	return string(text), err
}

func writeControl(c control) writtenControl {
	written := writtenControl{Algorithm: c.algorithm.Name, Parameters: map[string]word{}, NAT64: texts[string](c.tables.NAT64)}
	if c.tables.Size() != bpf.DefaultPrefixRecords {
		written.MaxPrefixes = c.tables.Size()
	}
	if c.name != c.algorithm.Name {
		written.Name = c.name
	}
	for _, p := range c.algorithm.Parameters {
		if value := c.values[p.Key]; value != p.Default {
			written.Parameters[p.Key] = word(p.Format(value))
		}
	}
	return written
}

func writeRule(rule bpf.Rule) writtenRule {
	m := rule.Match
	written := writtenRule{
		Name: rule.Name, Baseline: rule.Baseline, Split: rule.Targets,
		Match: writtenMatch{m.Direction, m.Loopback, texts[word](m.LocalPorts), texts[word](m.RemotePorts), texts[string](m.Destinations)},
	}
	if !rule.Split() {
		written.Use, written.Split = rule.Targets[0].Name, nil
	}
	if rule.Guard != nil {
		written.Guard = writeGuard(*rule.Guard)
	}
	return written
}

func writeGuard(g bpf.Guard) *writtenGuard {
	written, usual := &writtenGuard{Time: units.Share(g.Time), Loss: units.Share(g.Loss)}, bpf.DefaultGuard()
	if g.Unfinished != usual.Unfinished {
		written.Unfinished = units.Share(g.Unfinished)
	}
	if g.Floor != usual.Floor {
		written.Floor = units.FormatExactDuration(g.Floor)
	}
	return written
}

func texts[Text ~string, T fmt.Stringer](items []T) (all []Text) {
	for _, item := range items {
		all = append(all, Text(item.String()))
	}
	return all
}
