package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/loader"
)

const (
	trialRule    = "try"
	avoidanceKey = "avoidance"
)

// Trial is short for a file that splits some connections between one congestion control and the
// present default. It leaves out loopback. What it loads belongs to [loader.ByTry].
type Trial struct {
	// CC is an algorithm, or a congestion control that is there already.
	CC string
	// As and Set are for an algorithm, and as in [loader.Options].
	As  string
	Set []string
	// Share is the fraction of the matching connections that CC gets.
	Share float64
	// Against is the baseline, and Policy the policy's name. Both may be empty.
	Against, Policy string
	// Ports are local ones, or for outgoing connections remote ones. They and Destinations are
	// written as in a file.
	Ports, Destinations []string
	Direction           bpf.Direction
	Guard               *bpf.Guard
}

// Name returns what sockets know the tried congestion control as.
func (t Trial) Name() string { return cmp.Or(t.As, t.CC) }

// OwnedError says that a configuration file looks after the policy, so a trial belongs in that file.
type OwnedError struct {
	Policy string
	// Addition is YAML for that file.
	Addition string
}

func (e *OwnedError) Error() string {
	return fmt.Sprintf("a configuration file owns the policy %s; add this to it, with the rule above any that would match first, and apply it:\n\n%s",
		e.Policy, strings.TrimSpace(e.Addition))
}

// RunningTrial returns the trial that [Trial.Start] has begun, or nil.
func RunningTrial(host loader.Host) (*Trial, error) {
	s, err := observe(host)
	if err != nil {
		return nil, err
	}
	policy, found := s.triedPolicy()
	if !found {
		return nil, nil
	}
	rule := policy.rules[0]
	arm, baseline := rule.Arms[0], rule.Arms[1]
	t := &Trial{
		CC: arm.Name, Share: float64(arm.Weight) / float64(arm.Weight+baseline.Weight), Against: baseline.Name, Policy: policy.Name,
		Ports: texts(slices.Concat(rule.Match.LocalPorts, rule.Match.RemotePorts)), Destinations: texts(rule.Match.Destinations),
		Direction: rule.Match.Direction, Guard: rule.Guard,
	}
	if s.loaded[arm.Name].Owner == loader.ByTry {
		t.CC, t.As, t.Set = arm.Algorithm, arm.Name, slices.DeleteFunc(arm.Parameters, setsAvoidance)
		if own := s.avoidance(arm.Name); own != s.avoidanceAgainst(t.Against) { // It was chosen, and so stays.
			t.Set = append(t.Set, avoidanceKey+"="+own)
		}
	}
	return t, nil
}

func (s *state) triedPolicy() (loaded, bool) {
	for _, l := range s.loaded {
		if l.Owner == loader.ByTry && len(l.rules) == 2 && l.rules[0].Split() {
			return l, true
		}
	}
	return loaded{}, false
}

// YAML returns the file that does what [Trial.Start] would, and needs nothing else loaded.
func (t Trial) YAML(host loader.Host) (string, error) {
	s, err := observe(host)
	if err != nil {
		return "", err
	}
	f, err := t.file(s)
	if err == nil {
		err = f.include(s, f.targets())
	}
	if err != nil {
		return "", err
	}
	return f.yaml(), nil
}

// include adds those of the congestion controls that are loaded, as they are, since a reboot loses them.
func (f *File) include(s *state, names []string) error {
	for _, name := range names {
		l, isLoaded := s.loaded[name]
		if !isLoaded || slices.Contains(f.names(), name) {
			continue
		}
		algorithm, err := bpf.Find(l.Algorithm)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		var set []string
		for _, setting := range l.settings {
			if setting.Value != setting.Default {
				set = append(set, setting.Key+"="+setting.Format(setting.Value))
			}
		}
		values, err := algorithm.Assign(algorithm.Defaults(), set...)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		f.controls = append(f.controls, control{mention{name: name}, algorithm, values})
	}
	return nil
}

// Start begins the trial or changes the running one, as [File.Apply] does. If a file owns a policy,
// it returns an [*OwnedError].
func (t Trial) Start(ctx context.Context, host loader.Host) (result Result, err error) {
	s, err := host.Begin(ctx)
	if err != nil {
		return Result{}, err
	}
	var f *File
	now, err := observe(host)
	if err == nil {
		f, err = t.file(now)
	}
	if err == nil {
		result, err = f.applyLocked(ctx, host, s)
	}
	if err == nil && host.Notify != nil {
		for _, warning := range f.warnings {
			host.Notify(warning)
		}
	}
	return result, errors.Join(err, s.Close())
}

// StopTrial undoes [Trial.Start], and forgets what the guard has withdrawn from that trial. A
// congestion control that has since become the default or another policy's target stays loaded, and
// passes to [loader.ByHand].
func StopTrial(ctx context.Context, host loader.Host) (outcomes []loader.Outcome, err error) {
	err = host.Update(ctx, func(session *loader.Session) error {
		f := &File{fromTry: true}
		s, err := observe(host)
		if err != nil {
			return err
		}
		for _, name := range f.unwanted(s) {
			if s.usedOutsideTrial(name) {
				if err := session.SetOwner(name, loader.ByHand); err != nil {
					return err
				}
				continue
			}
			outcome, err := session.Unload(name)
			if err != nil {
				return err
			}
			outcomes = append(outcomes, outcome)
		}
		if policy, found := s.triedPolicy(); found && policy.rules[0].Arms[0].Withdrawal != nil {
			if _, err := session.Reinstate(policy.Name, policy.rules[0].Arms[0].Name); err != nil {
				return err
			}
		}
		return session.ForgetWithdrawals(trialRule) // A reboot ends a trial, but not its withdrawal.
	})
	return outcomes, err
}

func (s *state) usedOutsideTrial(name string) bool {
	for _, l := range s.loaded {
		for _, rule := range l.rules {
			if l.Owner != loader.ByTry && slices.ContainsFunc(rule.Targets, func(t bpf.Target) bool { return t.Name == name }) {
				return true
			}
		}
	}
	return name == s.usual()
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

func (t Trial) file(s *state) (*File, error) {
	t.Against, t.Policy = cmp.Or(t.Against, s.usual()), cmp.Or(t.Policy, defaultPolicyName)
	f := &File{fromTry: true, theDefault: mention{name: t.Policy}}
	rule, err := t.rule()
	if err != nil {
		return nil, err
	}
	if f.controls, err = t.controls(s); err != nil {
		return nil, err
	}
	f.policy = &policy{mention: f.theDefault, rules: []bpf.Rule{rule, {Targets: []bpf.Target{{Name: s.usual()}}}}}
	for _, l := range s.loaded {
		if l.Algorithm == bpf.PolicyKind && l.Owner == loader.ByApply {
			addition := File{controls: f.controls, policy: &policy{rules: f.policy.rules[:1]}}
			missing := slices.DeleteFunc(addition.targets(), func(name string) bool { return s.loaded[name].Owner == loader.ByApply })
			if err := addition.include(s, missing); err != nil {
				return nil, err
			}
			return nil, &OwnedError{l.Name, addition.yaml()}
		}
	}
	f.warnings = t.warnings(s, f.controls)
	return f, cmp.Or(bpf.CheckName(t.Policy), t.checkHost(s, f), bpf.CheckRules(f.policy.rules))
}

func (t Trial) rule() (rule bpf.Rule, err error) {
	weight, whole := uint32(math.Round(t.Share*bpf.MaxWeight)), uint32(bpf.MaxWeight)
	switch {
	case !(t.Share > 0 && t.Share < 1) || weight == 0 || weight == whole:
		return rule, invalid.Errorf("a trial needs connections in both arms; give a share from 0.0001%% to below 100%%")
	case t.Name() == t.Against:
		return rule, invalid.Errorf("%s would be tried against itself; name another baseline with --against, or load the algorithm under another name with --as", t.Against)
	}
	for whole > 100 && weight%10 == 0 {
		weight, whole = weight/10, whole/10
	}
	rule = bpf.Rule{
		Name: trialRule, Match: bpf.Match{Direction: t.Direction, Loopback: new(false)}, Baseline: t.Against, Guard: t.Guard,
		Targets: []bpf.Target{{Name: t.Name(), Weight: weight}, {Name: t.Against, Weight: whole - weight}},
	}
	ports, portsErr := units.ParseEach(t.Ports, parsePorts)
	if rule.Match.LocalPorts = ports; t.Direction == bpf.Outgoing {
		rule.Match.LocalPorts, rule.Match.RemotePorts = nil, ports
	}
	rule.Match.Destinations, err = units.ParseEach(t.Destinations, parseDestination)
	return rule, cmp.Or(portsErr, err, rule.Match.Check(), bpf.CheckTargets(rule.Targets), rule.CheckTrial())
}

// controls returns what has to be loaded: nothing, if CC is there already and belongs to someone else.
func (t Trial) controls(s *state) ([]control, error) {
	algorithm, unknown := bpf.Find(t.CC)
	l, isLoaded := s.loaded[t.Name()]
	tuned := t.As != "" || len(t.Set) > 0
	switch {
	case isLoaded && l.Owner != loader.ByTry && tuned:
		return nil, invalid.Errorf("%s is loaded already, by %s; leave out --set and --as to try it as it is, or choose another name with --as", l.Name, l.Owner)
	case isLoaded && l.Owner != loader.ByTry:
		return nil, nil
	case unknown != nil:
		if exists, _ := tcpcc.Exists(t.CC); exists && !tuned {
			return nil, nil
		}
		return nil, unknown
	}
	set := t.Set
	if !slices.ContainsFunc(set, setsAvoidance) {
		set = append(slices.Clone(set), avoidanceKey+"="+s.avoidanceAgainst(t.Against))
	}
	values, err := algorithm.Assign(algorithm.Defaults(), set...)
	return []control{{mention{name: t.Name()}, algorithm, values}}, err
}

func setsAvoidance(assignment string) bool { return strings.HasPrefix(assignment, avoidanceKey+"=") }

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

// checkHost is [File.check] in the words of a command line.
func (t Trial) checkHost(s *state, f *File) error {
	for _, name := range f.names() {
		flag := "--as"
		if name == t.Policy {
			flag = "--policy"
		}
		if exists, err := tcpcc.Exists(name); err != nil {
			return err
		} else if exists && s.loaded[name].Owner != loader.ByTry {
			return invalid.Errorf("the name %s is taken; choose another with %s", name, flag)
		}
	}
	if exists, err := tcpcc.Exists(t.Against); err == nil && !exists {
		return invalid.Errorf("the baseline %s is neither loaded nor in the kernel; run 'ssctl load %[1]s' or 'modprobe tcp_%[1]s', or name another", t.Against)
	}
	if l := s.loaded[s.theDefault]; l.Algorithm == bpf.PolicyKind && l.Owner != loader.ByTry {
		return invalid.Errorf("the default is the policy %s, which a trial would bypass; add a split to that instead", l.Name)
	}
	if running, found := s.triedPolicy(); found && running.rules[1].Arms[0].Name != s.usual() {
		return invalid.Errorf("the running trial began where the default was %s, and here it is %s; run 'ssctl try --stop' first", running.rules[1].Arms[0].Name, s.usual())
	}
	return nil
}

func (t Trial) warnings(s *state, controls []control) (warnings []string) {
	ours, theirs := s.avoidance(t.Name()), s.avoidance(t.Against)
	for _, c := range controls {
		p, _ := c.algorithm.Parameter(avoidanceKey) // Every algorithm has it.
		ours = p.Format(c.values[avoidanceKey])
	}
	if ours != theirs {
		warnings = append(warnings, fmt.Sprintf("After start-up, %s goes on as %s and %s as %s, so the trial compares more than their start.", t.Name(), ours, t.Against, theirs))
	}
	if s.defaultApplied {
		warnings = append(warnings, fmt.Sprintf("A configuration file makes %s the default, so applying it again takes the connections away from the trial.", s.theDefault))
	}
	if s.usual() == "dctcp" {
		warnings = append(warnings, "Behind a policy, dctcp cannot ask for ECN; set net.ipv4.tcp_ecn=1.")
	}
	if l, isLoaded := s.loaded[t.Name()]; isLoaded && l.Owner != loader.ByTry {
		warnings = append(warnings, fmt.Sprintf("%s was loaded already, and is tried with the parameters that it has.", l.Name))
	}
	return warnings
}
