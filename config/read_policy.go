package config

import (
	"cmp"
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

// readPolicy puts a file's rules after those of earlier files.
func (r *reader) readPolicy(n *node) {
	if !given(n) {
		return
	}
	p := cmp.Or(r.file.policy, &policy{mention: mention{place: n.Place}, start: n.Place})
	r.file.policy = p
	r.fields(n, "{rules: ["+exampleRule+"]}", keys{
		"name": func(n *node) { r.readOnce(n, "the policy's name", &p.mention) },
		"rules": func(n *node) {
			for _, item := range r.list(n, exampleRule, "rules", len(p.rules), bpf.MaxRules) {
				rule := r.readRule(item)
				if i := slices.IndexFunc(p.rules, func(earlier bpf.Rule) bool { return shadows(earlier.Match, rule.Match) }); i >= 0 {
					r.file.warnings = append(r.file.warnings, fmt.Sprintf("%v: no connection reaches this rule, because rule %d takes them all; that is %s", item.Place, i+1, p.places[i].From(item.Place)))
				}
				p.rules, p.places = append(p.rules, rule), append(p.places, item.Place)
			}
		},
	})
}

// finishPolicy checks what depends on all the files.
func (r *reader) finishPolicy(p *policy) {
	p.name = cmp.Or(p.name, defaultPolicyName)
	if r.isNew(p.mention); len(p.rules) == 0 && len(r.problems) == 0 {
		r.failf(p.start, "the policy has no rules; add one such as %s, or leave the policy out", exampleRule)
	}
	for _, target := range p.targets {
		if target.name == p.name {
			r.failf(target.place, "%s is the policy itself; name an algorithm", p.name)
		}
	}
}

func shadows(earlier, later bpf.Match) bool {
	return earlier.MatchesAll() || earlier.String() == later.String()
}

func (r *reader) readRule(n *node) (rule bpf.Rule) {
	before := len(r.problems)
	known := r.fields(n, exampleRule, keys{
		"name":  func(n *node) { rule.Name = r.readRuleName(n) },
		"match": func(n *node) { rule.Match = r.readMatch(n) },
		"use":   func(n *node) { rule.Targets = []bpf.Target{r.readTarget(n)} },
		"split": func(n *node) { rule.Targets = r.readSplit(n) },
		"guard": func(n *node) { rule.Guard = r.readGuard(n) },
		"baseline": func(n *node) {
			baseline, _ := r.mention(n)
			rule.Baseline = baseline.name
		},
	})
	if use, split := n.Get("use") != nil, n.Get("split") != nil; use && split {
		r.failf(n.Place, "a rule takes use or split, not both")
	} else if known && !use && !split {
		r.failf(n.Place, "the rule names no target; add use or split")
	}
	if len(r.problems) == before && len(rule.Targets) > 0 {
		r.passes(n.Place, rule.CheckTrial())
	}
	return rule
}

// readGuard takes a switch, or the margins.
func (r *reader) readGuard(n *node) *bpf.Guard {
	guard := bpf.DefaultGuard()
	if n.Kind != yamltree.Map {
		if on, _ := value(r, n, "on", parseSwitch); !on {
			return nil
		}
		return &guard
	}
	r.fields(n, "{time: 10%}", keys{
		"time":       func(n *node) { guard.Time, _ = value(r, n, "10%", units.ParseShare) },
		"unfinished": func(n *node) { guard.Unfinished, _ = value(r, n, "1%", units.ParseShare) },
		"floor":      func(n *node) { guard.Floor, _ = value(r, n, "1ms", units.ParseDuration) },
		"loss":       func(n *node) { guard.Loss, _ = value(r, n, "1%", units.ParseShare) },
	})
	r.passes(n.Place, guard.Check())
	return &guard
}

func (r *reader) readRuleName(n *node) string {
	name, _ := value(r, n, "https", func(text string) (string, error) { return text, bpf.CheckRuleName(text) })
	if i := slices.IndexFunc(r.file.policy.rules, func(other bpf.Rule) bool { return other.Name == name }); i >= 0 && name != "" {
		r.failf(n.Place, "rule %d is called %s already, %s; rename one", i+1, name, r.file.policy.places[i].From(n.Place))
	}
	return name
}

func (r *reader) readTarget(n *node) bpf.Target {
	m, ok := r.mention(n)
	target := bpf.Target{Name: m.name}
	if ok && r.passes(n.Place, bpf.CheckTargets([]bpf.Target{target})) {
		r.file.policy.targets = append(r.file.policy.targets, m)
	}
	return target
}

func (r *reader) readSplit(n *node) (targets []bpf.Target) {
	if !r.is(n, yamltree.Map, exampleSplit) {
		return nil
	}
	if len(n.Entries) < 2 || len(n.Entries) > bpf.MaxTargets {
		r.failf(n.Place, "a split takes 2 to %d arms, such as %s; for one, write use", bpf.MaxTargets, exampleSplit)
		return nil
	}
	before := len(r.problems)
	for _, entry := range n.Entries {
		target := r.readTarget(entry.Key)
		target.Weight, _ = value(r, entry.Value, "5", parseWeight)
		targets = append(targets, target)
	}
	if len(r.problems) == before {
		r.passes(n.Place, bpf.CheckTargets(targets))
	}
	return targets
}

func (r *reader) readMatch(n *node) (m bpf.Match) {
	conditions := keys{
		"destination": func(n *node) { m.Destinations = values(r, n, "192.0.2.0/24", parseDestination) },
		"local_port":  func(n *node) { m.LocalPorts = values(r, n, "443", parsePorts) },
		"remote_port": func(n *node) { m.RemotePorts = values(r, n, "443", parsePorts) },
		"min_rtt":     func(n *node) { m.MinRTT, _ = value(r, n, "300ms", units.ParseDuration) },
		"max_rtt":     func(n *node) { m.MaxRTT, _ = value(r, n, "300ms", parseMaxRTT) },
		"direction":   func(n *node) { m.Direction, _ = value(r, n, "accepted", parseDirection) },
		"loopback": func(n *node) {
			loopback, _ := value(r, n, "false", parseSwitch)
			m.Loopback = &loopback
		},
		"mark": func(n *node) {
			mark, _ := value(r, n, "0x10", parseMark)
			m.Mark, m.MarkMask = mark.bits, mark.mask
		},
	}
	for key, read := range conditions {
		conditions[key] = func(n *node) { // Checking after each one lays a fault at its own key.
			before := m
			if read(n); !r.passes(n.Place, m.Check()) {
				m = before
			}
		}
	}
	r.fields(n, "{local_port: 443}", conditions)
	return m
}
