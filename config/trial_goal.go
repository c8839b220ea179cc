package config

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/invalid"
	"ssctl/loader"
)

const (
	trialRule    = "try"
	avoidanceKey = "avoidance"
)

// goal is a policy with the trial's split, and then a rule that leaves all else as it was.
func (t trialSpec) goal(s *state) (*goal, error) {
	rule, err := t.rule()
	if err != nil {
		return nil, err
	}
	g := &goal{by: loader.ByTry, theDefault: mention{name: t.policy}}
	if g.controls, err = t.controls(s); err != nil {
		return nil, err
	}
	g.policy = &policy{mention: g.theDefault, rules: []bpf.Rule{rule, {Targets: []bpf.Target{{Name: s.usual()}}}}, needsTiming: true}
	for _, l := range s.loaded {
		if l.Algorithm == bpf.PolicyKind && l.Owner == loader.ByApply {
			return nil, owned(s, l.Name, &goal{controls: g.controls, policy: &policy{rules: []bpf.Rule{rule}}})
		}
	}
	return g, cmp.Or(bpf.CheckName(t.policy), t.checkHost(s, g), bpf.CheckRules(g.policy.rules))
}

func owned(s *state, policy string, addition *goal) error {
	missing := slices.DeleteFunc(addition.targets(), func(name string) bool { return s.loaded[name].Owner == loader.ByApply })
	if err := addition.include(s, missing); err != nil {
		return err
	}
	text, err := addition.yaml()
	if err != nil {
		return err
	}
	return &OwnedError{policy, text}
}

// include adds those of the congestion controls that are loaded, as they are, since a reboot loses them.
func (g *goal) include(s *state, names []string) error {
	for _, name := range names {
		l, isLoaded := s.loaded[name]
		if !isLoaded || slices.Contains(g.names(), name) {
			continue
		}
		algorithm, err := bpf.Find(l.Algorithm)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		var set []string // Another build may store the same word as another number.
		for _, setting := range l.settings {
			if setting.Value != setting.Default {
				set = append(set, setting.Key+"="+setting.Format(setting.Value))
			}
		}
		values, err := algorithm.Assign(algorithm.Defaults(), set...)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		g.controls = append(g.controls, control{mention: mention{name: name}, algorithm: algorithm, values: values, tables: l.tables})
	}
	return nil
}

// split returns the smallest weights, of at least 100 together, that give the arm its share.
func split(arm, baseline string, share float64) ([]bpf.Target, error) {
	weight, whole := uint32(math.Round(share*bpf.MaxWeight)), uint32(bpf.MaxWeight)
	if !(share > 0 && share < 1) || weight == 0 || weight == whole {
		return nil, invalid.Errorf("a trial needs connections in both arms; give a share from 0.0001%% to below 100%%")
	}
	for whole > 100 && weight%10 == 0 {
		weight, whole = weight/10, whole/10
	}
	return []bpf.Target{{Name: arm, Weight: weight}, {Name: baseline, Weight: whole - weight}}, nil
}

func (t trialSpec) rule() (rule bpf.Rule, err error) {
	if t.name() == t.against {
		return rule, invalid.Errorf("%s would be tried against itself; name another baseline with --against, or load the algorithm under another name with --as", t.against)
	}
	rule = bpf.Rule{Name: trialRule, Match: t.match(), Baseline: t.against, Guard: t.guard}
	if rule.Targets, err = split(t.name(), t.against, t.share); err != nil {
		return rule, err
	}
	return rule, cmp.Or(rule.Match.Check(), bpf.CheckTargets(rule.Targets), rule.CheckTrial())
}

func (t trialSpec) match() bpf.Match {
	match := bpf.Match{Direction: t.direction, Loopback: new(false), LocalPorts: t.ports, Destinations: t.destinations}
	if t.direction == bpf.Outgoing {
		match.LocalPorts, match.RemotePorts = nil, t.ports
	}
	return match
}

// controls returns what has to be loaded: nothing, if the arm is there already and belongs to someone else.
func (t trialSpec) controls(s *state) ([]control, error) {
	algorithm, unknown := bpf.Find(t.cc)
	l, isLoaded := s.loaded[t.name()]
	tuned := t.as != "" || len(t.set) > 0
	switch {
	case isLoaded && l.Owner != loader.ByTry && tuned:
		return nil, invalid.Errorf("%s is loaded already, by %s; leave out --set and --as to try it as it is, or choose another name with --as", l.Name, l.Owner)
	case isLoaded && l.Owner != loader.ByTry:
		return nil, nil
	case unknown != nil && s.has(t.cc) && !tuned:
		return nil, nil
	case unknown != nil:
		return nil, unknown
	}
	set := t.set
	if !assigns(set, avoidanceKey) {
		set = append(slices.Clone(set), avoidanceKey+"="+s.avoidanceAgainst(t.against))
	}
	values, err := algorithm.Assign(algorithm.Defaults(), set...)
	return []control{{mention: mention{name: t.name()}, algorithm: algorithm, values: values, tables: l.tables}}, err
}

// has reports whether a congestion control is loaded here, or is the kernel's.
func (s *state) has(name string) bool {
	_, isLoaded := s.loaded[name]
	exists, _ := tcpcc.Exists(name) // If that cannot be told, loading says why.
	return isLoaded || exists
}

// usual returns what connections run outside the trial.
func (s *state) usual() string {
	l := s.loaded[s.theDefault]
	if l.Algorithm != bpf.PolicyKind {
		return s.theDefault
	}
	for _, rule := range l.rules {
		if rule.Match.MatchesAll() {
			return rule.Arms[rule.BaselineArm].Name
		}
	}
	return "cubic"
}

// avoidance returns what a congestion control runs after start-up. One of the kernel's runs itself.
func (s *state) avoidance(name string) string {
	for _, setting := range s.loaded[name].settings {
		if setting.Key == avoidanceKey {
			return setting.Format(setting.Value)
		}
	}
	return name
}

// avoidanceAgainst returns the baseline's own if an algorithm can have it, so that only the start differs.
func (s *state) avoidanceAgainst(baseline string) string {
	if theirs := s.avoidance(baseline); theirs == "bbr" || theirs == "reno" {
		return theirs
	}
	return "cubic"
}

// checkHost finds what stands in the trial's way, in the words of a command line.
func (t trialSpec) checkHost(s *state, g *goal) error {
	for _, name := range g.names() {
		flag := "--as"
		if name == t.policy {
			flag = "--policy"
		}
		if s.has(name) && s.loaded[name].Owner != loader.ByTry {
			return invalid.Errorf("the name %s is taken; choose another with %s", name, flag)
		}
	}
	if !s.has(t.against) {
		return invalid.Errorf("the baseline %s is neither loaded nor in the kernel; run 'ssctl load %[1]s' or 'modprobe tcp_%[1]s', or name another", t.against)
	}
	if l := s.loaded[s.theDefault]; l.Algorithm == bpf.PolicyKind && l.Owner != loader.ByTry {
		return invalid.Errorf("the default is the policy %s, which a trial would bypass; add a split to that instead", l.Name)
	}
	if running, found := s.triedPolicy(); found && running.rules[1].Arms[0].Name != s.usual() {
		return invalid.Errorf("the running trial began where the default was %s, and here it is %s; run 'ssctl try --stop' first", running.rules[1].Arms[0].Name, s.usual())
	}
	return nil
}

func (t trialSpec) warnings(s *state, controls []control) (warnings []string) {
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	ours, theirs := s.avoidance(t.name()), s.avoidance(t.against)
	for _, c := range controls {
		p, _ := c.algorithm.Parameter(avoidanceKey) // Every algorithm has it.
		ours = p.Format(c.values[avoidanceKey])
	}
	if ours != theirs {
		warn("After start-up, %s goes on as %s and %s as %s, so the trial compares more than their start.", t.name(), ours, t.against, theirs)
	}
	if s.defaultApplied {
		warn("A configuration file makes %s the default, so applying it again takes the connections away from the trial.", s.theDefault)
	}
	if s.usual() == "dctcp" {
		warn("Behind a policy, dctcp cannot ask for ECN; set net.ipv4.tcp_ecn=1.")
	}
	_, wasRunning := s.triedPolicy()
	if l, isLoaded := s.loaded[t.name()]; isLoaded && l.Owner != loader.ByTry {
		warn("%s was loaded already, and is tried with the parameters that it has.", l.Name)
	} else if !isLoaded && wasRunning && len(controls) > 0 {
		warn("%s had been unloaded. It is back, with only the parameters that this command names.", t.name())
	}
	return warnings
}
