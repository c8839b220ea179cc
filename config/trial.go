package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/loader"
)

// DefaultShare is what a new trial gives to the tried congestion control.
const DefaultShare = 0.05

// TrialEdit starts a trial, which splits some connections between one congestion control and the
// present default. If one is running, what is nil or empty here stays as it is there. A trial leaves
// out loopback, and what it loads belongs to [loader.ByTry].
type TrialEdit struct {
	// CC is an algorithm, or a congestion control that is there already.
	CC string
	// As and Set are for an algorithm, and as in [loader.Options].
	As  string
	Set []string
	// Share is the fraction of the matching connections that CC gets.
	Share *float64
	// Against is the baseline, and Policy the policy's name.
	Against, Policy string
	// Ports are local ones, or for outgoing connections remote ones. They and Destinations are
	// written as in a file.
	Ports, Destinations []string
	Direction           *bpf.Direction
	// Guard turns the running trial's guard, which may be nil, into the wanted one.
	Guard func(*bpf.Guard) (*bpf.Guard, error)

	// whole is set if nothing of a running trial is to stay.
	whole bool
}

// trialSpec is a [TrialEdit] that has been read and completed.
type trialSpec struct {
	cc, as          string
	set             []string
	share           float64
	against, policy string
	ports           []bpf.PortRange
	destinations    []netip.Prefix
	direction       bpf.Direction
	guard           *bpf.Guard
}

func (t trialSpec) name() string { return cmp.Or(t.as, t.cc) }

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

// Start begins the trial or changes the running one, as [File.Apply] does. If a file owns a policy,
// it returns an [*OwnedError].
func (e TrialEdit) Start(ctx context.Context, host loader.Host) (result Result, err error) {
	session, err := host.Begin(ctx)
	if err != nil {
		return Result{}, err
	}
	t, g, s, err := e.resolve(host)
	if err == nil {
		result, err = g.applyLocked(ctx, host, session)
	}
	if err == nil && host.Notify != nil {
		for _, warning := range t.warnings(s, g.controls) {
			host.Notify(warning)
		}
	}
	return result, errors.Join(err, session.Close())
}

// YAML returns the file that does what [TrialEdit.Start] would, and needs nothing else loaded.
func (e TrialEdit) YAML(host loader.Host) (string, error) {
	_, g, s, err := e.resolve(host)
	if err == nil {
		err = g.include(s, g.targets())
	}
	if err != nil {
		return "", err
	}
	return g.yaml()
}

// Match returns the conditions that a new trial would have.
func (e TrialEdit) Match() (bpf.Match, error) {
	t, err := e.onTopOf(trialSpec{direction: bpf.Accepted})
	return t.match(), cmp.Or(err, t.match().Check())
}

func (e TrialEdit) resolve(host loader.Host) (t trialSpec, g *goal, s *state, err error) {
	if s, err = observe(host); err != nil {
		return t, nil, nil, err
	}
	if t, err = e.base(s); err == nil {
		t, err = e.onTopOf(t)
	}
	if err == nil {
		t.against, t.policy = cmp.Or(t.against, s.usual()), cmp.Or(t.policy, defaultPolicyName)
		g, err = t.goal(s)
	}
	return t, g, s, err
}

// base returns the running trial, or else a new one.
func (e TrialEdit) base(s *state) (trialSpec, error) {
	t, running := s.runningTrial()
	if !running && e.CC == "" {
		return t, invalid.Errorf("no trial is running; name an algorithm, as in 'ssctl try glide'")
	} else if !running || e.whole {
		return trialSpec{cc: e.CC, as: e.As, policy: e.Policy, share: DefaultShare, direction: bpf.Accepted}, nil
	}
	if _, unknown := bpf.Find(cmp.Or(e.CC, t.cc)); !s.has(t.name()) { // Its algorithm is no longer known.
		if unknown != nil {
			return t, invalid.Errorf("%s is being tried, but is no longer loaded; name its algorithm, as in 'ssctl try glide', or run 'ssctl try --stop'", t.name())
		}
		t.cc, t.as = cmp.Or(e.CC, t.cc), t.name()
	}
	if !slices.Contains([]string{"", t.cc, t.name()}, e.CC) || e.As != "" && e.As != t.name() || e.Policy != "" && e.Policy != t.policy {
		return t, invalid.Errorf("%s is being tried, by the policy %s; run 'ssctl try --stop' first", t.name(), t.policy)
	}
	return t, nil
}

func (e TrialEdit) onTopOf(t trialSpec) (_ trialSpec, err error) {
	t.share, t.direction, t.against = *cmp.Or(e.Share, &t.share), *cmp.Or(e.Direction, &t.direction), cmp.Or(e.Against, t.against)
	t.set = append(slices.DeleteFunc(t.set, func(old string) bool {
		key, _, _ := strings.Cut(old, "=")
		return assigns(e.Set, key)
	}), e.Set...)
	if e.Ports != nil {
		t.ports, err = units.ParseEach(e.Ports, parsePorts)
	}
	if e.Destinations != nil && err == nil {
		t.destinations, err = units.ParseEach(e.Destinations, parseDestination)
	}
	if e.Guard != nil && err == nil {
		t.guard, err = e.Guard(t.guard)
	}
	return t, err
}

func assigns(assignments []string, key string) bool {
	return slices.ContainsFunc(assignments, func(assignment string) bool { return strings.HasPrefix(assignment, key+"=") })
}

func (s *state) triedPolicy() (loaded, bool) {
	for _, l := range s.loaded {
		if l.Owner == loader.ByTry && len(l.rules) == 2 && l.rules[0].Split() {
			return l, true
		}
	}
	return loaded{}, false
}

func (s *state) runningTrial() (t trialSpec, found bool) {
	policy, found := s.triedPolicy()
	if !found {
		return t, false
	}
	rule := policy.rules[0]
	arm, baseline := rule.Arms[0], rule.Arms[1]
	t = trialSpec{
		cc: arm.Name, share: float64(arm.Weight) / float64(arm.Weight+baseline.Weight), against: baseline.Name, policy: policy.Name,
		ports: slices.Concat(rule.Match.LocalPorts, rule.Match.RemotePorts), destinations: rule.Match.Destinations,
		direction: rule.Match.Direction, guard: rule.Guard,
	}
	if s.loaded[arm.Name].Owner == loader.ByTry {
		t.cc, t.as = arm.Algorithm, arm.Name
		t.set = slices.DeleteFunc(slices.Clone(arm.Parameters), func(p string) bool { return assigns([]string{p}, avoidanceKey) })
		if own := s.avoidance(arm.Name); own != s.avoidanceAgainst(t.against) { // It was chosen, and so stays.
			t.set = append(t.set, avoidanceKey+"="+own)
		}
	}
	return t, true
}

// Trial is a whole trial, where a [TrialEdit] may name a part. That explains the fields.
type Trial struct {
	CC, As              string
	Set                 []string
	Share               float64
	Against, Policy     string
	Ports, Destinations []string
	Direction           bpf.Direction
	Guard               *bpf.Guard
}

// RunningTrial returns the trial that [Trial.Start] has begun, or nil.
func RunningTrial(host loader.Host) (*Trial, error) {
	s, err := observe(host)
	if err != nil {
		return nil, err
	}
	t, found := s.runningTrial()
	if !found {
		return nil, nil
	}
	return &Trial{t.cc, t.as, t.set, t.share, t.against, t.policy, texts[string](t.ports), texts[string](t.destinations), t.direction, t.guard}, nil
}

// Name returns what sockets know the tried congestion control as.
func (t Trial) Name() string { return cmp.Or(t.As, t.CC) }

// Start is as [TrialEdit.Start].
func (t Trial) Start(ctx context.Context, host loader.Host) (Result, error) {
	return t.edit().Start(ctx, host)
}

// YAML is as [TrialEdit.YAML].
func (t Trial) YAML(host loader.Host) (string, error) { return t.edit().YAML(host) }

func (t Trial) edit() TrialEdit {
	guard := func(*bpf.Guard) (*bpf.Guard, error) { return t.Guard, nil }
	return TrialEdit{t.CC, t.As, t.Set, &t.Share, t.Against, t.Policy, t.Ports, t.Destinations, &t.Direction, guard, true}
}
