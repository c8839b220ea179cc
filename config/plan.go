package config

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"ssctl/bpf"
	"ssctl/loader"
)

// Action is a kind of change.
type Action string

// The actions.
const (
	Load    Action = "load"
	Replace Action = "replace" // a congestion control gets another algorithm
	Upgrade Action = "upgrade"
	Repair  Action = "repair"
	Adopt   Action = "adopt" // what was loaded or set by hand follows the file from now on
	Set     Action = "set"   // a parameter
	Rule    Action = "rule"  // a rule comes, goes or moves
	Restart Action = "restart"
	Default Action = "default"
	Unload  Action = "unload"
)

// Change is one difference between a host and a file.
type Change struct {
	Action Action
	// Name is the congestion control concerned, and Detail is for people.
	Name, Detail string
}

// Plan returns what [File.Apply] would do, and changes nothing.
func (f *File) Plan(host loader.Host) ([]Change, error) {
	p, err := f.plan(host, host.Planner())
	if err != nil {
		return nil, err
	}
	return p.changes, nil
}

type plan struct {
	*state
	owner         loader.Owner
	wantedDefault string
	changes       []Change
	// loads has the loader's decision on each of the file's congestion controls.
	loads []loader.Decision
	// retuned are the congestion controls whose flows will behave differently.
	retuned []string
}

func (g *goal) plan(host loader.Host, planner loader.Planner) (*plan, error) {
	s, err := observe(host, g.names()...)
	if err != nil {
		return nil, err
	}
	if err := g.check(s); err != nil {
		return nil, err
	}
	p := &plan{state: s, owner: g.owner(), wantedDefault: g.theDefault.name}
	for _, c := range g.controls {
		d, err := planner.Load(c.algorithm, loader.Options{Name: c.name, Values: c.values, Tables: c.tables, Owner: p.owner, Replace: true})
		if err != nil {
			return nil, err
		}
		p.addControl(c, d)
	}
	if g.policy != nil {
		d, err := planner.LoadPolicy(p.policyOptions(g.policy))
		if err != nil {
			return nil, err
		}
		p.addCode(d, bpf.PolicyKind, "")
		p.addPolicy(g.policy)
	}
	p.addDefault(g.theDefault.name)
	for _, name := range g.unwanted(s) {
		p.add(Unload, name, "no longer in the file")
	}
	return p, nil
}

func (p *plan) add(action Action, name, format string, args ...any) {
	p.changes = append(p.changes, Change{action, name, fmt.Sprintf(format, args...)})
}

func (p *plan) policyOptions(wanted *policy) loader.PolicyOptions {
	return loader.PolicyOptions{Name: wanted.name, Owner: p.owner, Replace: true, Restart: p.retuned, NeedsTiming: wanted.needsTiming, Default: wanted.name == p.wantedDefault}
}

// addCode puts a decision into words, and reports whether the congestion control keeps its algorithm.
func (p *plan) addCode(d loader.Decision, algorithm, settings string) bool {
	l := p.loaded[d.Name]
	switch {
	case d.Action == loader.Loaded:
		p.add(Load, d.Name, "%s%s", algorithm, settings)
		return false
	case l.Algorithm != algorithm:
		p.add(Replace, d.Name, "%s -> %s%s", l.Algorithm, algorithm, settings)
		return false
	case d.Reload != "":
		p.add(map[loader.Action]Action{loader.Upgraded: Upgrade, loader.Repaired: Repair, loader.Changed: Set}[d.Action], d.Name, "%s", d.Reload)
	}
	if l.Owner != p.owner {
		p.add(Adopt, d.Name, "loaded by %s; follows the file from now on", l.Owner)
	}
	return true
}

// settings lists the values that are not the defaults, each after a space.
func (c control) settings() string {
	var settings strings.Builder
	for _, parameter := range c.algorithm.Parameters {
		if value := c.values[parameter.Key]; value != parameter.Default {
			fmt.Fprintf(&settings, " %s=%s", parameter.Key, parameter.Format(value))
		}
	}
	return settings.String()
}

func (p *plan) addControl(c control, d loader.Decision) {
	p.loads = append(p.loads, d)
	if d.Revised || d.Action == loader.Loaded {
		p.retuned = append(p.retuned, c.name)
	}
	if !p.addCode(d, c.algorithm.Name, c.settings()) {
		return
	}
	for _, parameter := range c.algorithm.Parameters {
		if now, has := p.loaded[c.name].values[parameter.Key]; has && now != c.values[parameter.Key] {
			p.add(Set, c.name, "%s: %s -> %s", parameter.Key, parameter.Format(now), parameter.Format(c.values[parameter.Key]))
			p.retuned = append(p.retuned, c.name)
		}
	}
}

func (p *plan) addPolicy(wanted *policy) {
	unmatched := slices.Clone(p.loaded[wanted.name].rules)
	var added []Change
	for i, rule := range wanted.rules {
		label := cmp.Or(rule.Name, strconv.Itoa(i+1))
		note := func(action Action, format string, args ...any) {
			added = append(added, Change{action, wanted.name, fmt.Sprintf(format, args...)})
		}
		same := slices.IndexFunc(unmatched, func(old loader.PolicyRule) bool { return old.String() == rule.String() })
		if same < 0 {
			note(Rule, "+ %s: %v", label, rule)
			if rule.Guard != nil {
				note(Rule, "+ %s: %s", label, describeWatch(rule))
			}
			continue
		}
		old := unmatched[same]
		unmatched = slices.Delete(unmatched, same, same+1)
		if position := slices.IndexFunc(p.loaded[wanted.name].rules, func(r loader.PolicyRule) bool { return r.Label == old.Label }); position != i || old.Label != label {
			note(Rule, "~ %s: %v (was %s)", label, rule, describePosition(old.Name, position))
		}
		if now := describeWatch(rule); now != describeWatch(old.Rule) {
			note(Rule, "~ %s: %s", label, now)
		}
		if arm, changed := p.changedArm(old); changed {
			note(Restart, "the trial in rule %s begins a new period, because %s has changed", label, arm)
		}
	}
	for _, old := range unmatched {
		p.add(Rule, wanted.name, "- %s: %v", old.Label, old.Rule)
	}
	p.changes = append(p.changes, added...)
}

// describeWatch tells what of a rule can change while its counts go on.
func describeWatch(rule bpf.Rule) string {
	guard := "no guard"
	if rule.Guard != nil {
		guard = "guard " + rule.Guard.String()
	}
	return fmt.Sprintf("baseline %s, %s", cmp.Or(rule.Baseline, "not named"), guard)
}

func describePosition(name string, index int) string {
	if name == "" {
		return fmt.Sprintf("rule %d", index+1)
	}
	return fmt.Sprintf("rule %d, %s", index+1, name)
}

func (p *plan) changedArm(rule loader.PolicyRule) (name string, changed bool) {
	for _, arm := range rule.Arms {
		if rule.Split() && (arm.Changed || slices.Contains(p.retuned, arm.Name)) {
			return arm.Name, true
		}
	}
	return "", false
}

func (p *plan) addDefault(wanted string) {
	switch {
	case wanted == "" && p.defaultApplied:
		p.add(Default, p.theDefault, "back to the default from before the file set one")
	case wanted == "":
	case wanted != p.theDefault:
		p.add(Default, wanted, "in place of %s", p.theDefault)
	case !p.defaultApplied && p.owner == loader.ByApply:
		p.add(Adopt, wanted, "the default already; that follows the file from now on")
	}
}
