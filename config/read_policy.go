package config

import (
	"fmt"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/text/units"
	"ssctl/internal/text/yamltree"
)

const (
	exampleRule  = "{use: hystartpp}"
	exampleSplit = "{hystartpp: 5, hystart: 95}"
)

func (r *reader) readPolicy(n *node) {
	known := r.has(n, "{rules: ["+exampleRule+"]}", "name", "rules")
	p := &policy{mention: mention{defaultPolicyName, n.Place}}
	r.file.policy = p
	if name := n.Get("name"); name != nil {
		p.mention, _ = r.mention(name)
	}
	r.isNew(p.mention)
	before := len(r.problems)
	items := r.list(n.Get("rules"), "["+exampleRule+"]", "rules", bpf.MaxRules)
	if known && len(items) == 0 && len(r.problems) == before {
		r.failf(n.Place, "the policy has no rules; add one such as %s, or leave the policy out", exampleRule)
	}
	for _, item := range items {
		rule := r.readRule(item)
		if i := slices.IndexFunc(p.rules, func(earlier bpf.Rule) bool { return shadows(earlier.Match, rule.Match) }); i >= 0 {
			r.file.warnings = append(r.file.warnings, fmt.Sprintf("%v: no connection reaches this rule, because rule %d takes them all", item.Place, i+1))
		}
		p.rules = append(p.rules, rule)
	}
}

func shadows(earlier, later bpf.Match) bool {
	return earlier.MatchesAll() || earlier.String() == later.String()
}

func (r *reader) readRule(n *node) (rule bpf.Rule) {
	known := r.has(n, exampleRule, "name", "match", "use", "split")
	if name := n.Get("name"); name != nil {
		rule.Name = r.readRuleName(name)
	}
	if match := n.Get("match"); match != nil {
		rule.Match = r.readMatch(match)
	}
	switch use, split := n.Get("use"), n.Get("split"); {
	case use != nil && split != nil:
		r.failf(n.Place, "a rule takes use or split, not both")
	case use != nil:
		if name, ok := r.readTarget(use); ok {
			rule.Targets = []bpf.Target{{Name: name}}
		}
	case split != nil:
		rule.Targets = r.readSplit(split)
	case known:
		r.failf(n.Place, "the rule names no target; add use or split")
	}
	return rule
}

func (r *reader) readRuleName(n *node) string {
	name, _ := value(r, n, "https", func(text string) (string, error) { return text, bpf.CheckRuleName(text) })
	if i := slices.IndexFunc(r.file.policy.rules, func(other bpf.Rule) bool { return other.Name == name }); i >= 0 && name != "" {
		r.failf(n.Place, "rule %d is called %s already; rename one", i+1, name)
	}
	return name
}

func (r *reader) readTarget(n *node) (string, bool) {
	p := r.file.policy
	target, ok := r.mention(n)
	if !ok || !r.passes(n.Place, bpf.CheckTargets([]bpf.Target{{Name: target.name}})) {
		return "", false
	}
	if target.name == p.name {
		r.failf(n.Place, "%s is the policy itself; name an algorithm", p.name)
		return "", false
	}
	p.targets = append(p.targets, target)
	return target.name, true
}

func (r *reader) readSplit(n *node) (targets []bpf.Target) {
	if !r.is(n, yamltree.Map, exampleSplit) {
		return nil
	}
	if len(n.Entries) < 2 || len(n.Entries) > bpf.MaxTargets {
		r.failf(n.Place, "a split takes 2 to %d arms, such as %s; for one, write use", bpf.MaxTargets, exampleSplit)
		return nil
	}
	for _, entry := range n.Entries {
		name, named := r.readTarget(entry.Key)
		if !named {
			continue
		}
		if weight, ok := value(r, entry.Value, "5", parseWeight); ok {
			targets = append(targets, bpf.Target{Name: name, Weight: weight})
		}
	}
	if len(targets) == len(n.Entries) {
		r.passes(n.Place, bpf.CheckTargets(targets))
	}
	return targets
}

func (r *reader) readMatch(n *node) (m bpf.Match) {
	r.has(n, "{local_port: 443}", "destination", "local_port", "remote_port", "mark", "min_rtt", "max_rtt")
	for _, entry := range n.Entries {
		before := m
		switch entry.Key.Text {
		case "destination":
			m.Destinations = values(r, entry.Value, "192.0.2.0/24", parseDestination)
		case "local_port":
			m.LocalPorts = values(r, entry.Value, "443", parsePorts)
		case "remote_port":
			m.RemotePorts = values(r, entry.Value, "443", parsePorts)
		case "mark":
			mark, _ := value(r, entry.Value, "0x10", parseMark)
			m.Mark, m.MarkMask = mark.bits, mark.mask
		case "min_rtt":
			m.MinRTT, _ = value(r, entry.Value, "300ms", units.ParseDuration)
		case "max_rtt":
			m.MaxRTT, _ = value(r, entry.Value, "300ms", parseMaxRTT)
		}
		if !r.passes(entry.Value.Place, m.Check()) {
			m = before
		}
	}
	return m
}
