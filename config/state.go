package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/suggest"
	"ssctl/loader"
)

// state is the host as it is.
type state struct {
	loaded         map[string]loaded
	theDefault     string
	defaultApplied bool
}

type loaded struct {
	loader.Info
	// values is nil for a policy, and both are nil if they cannot be read.
	values bpf.Values
	rules  []loader.PolicyRule
	// settings are the values with the definitions of the loaded build.
	settings []loader.Setting
	tables   bpf.Tables
}

// observe passes over what it cannot read, unless that is needed.
func observe(host loader.Host, needed ...string) (*state, error) {
	names, err := host.Names()
	if err != nil {
		return nil, err
	}
	s := &state{loaded: map[string]loaded{}}
	for _, name := range names {
		switch l, err := observeLoaded(host, name); {
		case err == nil:
			s.loaded[name] = l
		case errors.Is(err, loader.ErrNotLoaded):
		case slices.Contains(needed, name), errors.Is(err, fs.ErrPermission):
			return nil, err
		case host.Notify != nil:
			host.Notify("Leaving " + name + " alone: " + err.Error())
		}
	}
	s.theDefault, s.defaultApplied, err = host.Default()
	return s, err
}

func observeLoaded(host loader.Host, name string) (loaded, error) {
	r, err := host.Open(name)
	if err != nil {
		return loaded{}, err
	}
	defer r.Close()
	l := loaded{Info: r.Info, tables: r.Tables()}
	if r.Algorithm == bpf.PolicyKind {
		policy, _ := host.Policy(name) // The loader repairs what cannot be read.
		l.rules = policy.Rules
	} else if l.values, err = r.Values(); err == nil {
		_, l.settings, _ = host.Settings(name)
	}
	return l, nil
}

// targets returns what the rules hand connections to.
func (g *goal) targets() (names []string) {
	if g.policy == nil {
		return nil
	}
	for _, rule := range g.policy.rules {
		for _, target := range rule.Targets {
			names = append(names, target.Name)
		}
	}
	return names
}

// unwanted returns what an earlier apply made and the file no longer names, a policy before its targets.
func (g *goal) unwanted(s *state) []string {
	var policies, others []string
	for _, name := range slices.Sorted(maps.Keys(s.loaded)) {
		switch l := s.loaded[name]; {
		case l.Owner != g.owner() || slices.Contains(g.names(), name) || slices.Contains(g.targets(), name):
		case l.Algorithm == bpf.PolicyKind:
			policies = append(policies, name)
		default:
			others = append(others, name)
		}
	}
	return append(policies, others...)
}

// checker finds the faults of a file that only show against a host.
type checker struct {
	problems
	goal  *goal
	state *state
	// failure is the host's fault, not the file's.
	failure error
}

func (g *goal) check(s *state) error {
	c := checker{goal: g, state: s}
	for _, control := range g.controls {
		c.checkFree(control.mention, control.algorithm.Name)
		if err := loader.CheckBBR(control.algorithm, s.loaded[control.name].values, control.values); err != nil {
			c.failure = cmp.Or(c.failure, fmt.Errorf("%s: %w", control.name, err))
		}
	}
	if g.policy != nil {
		c.checkFree(g.policy.mention, bpf.PolicyKind)
		for _, target := range g.policy.targets {
			c.checkExists(target)
			if s.loaded[target.name].Algorithm == bpf.PolicyKind && !slices.Contains(g.names(), target.name) {
				c.failf(target.place, "%s is a policy, and the kernel hands a connection over only once; name an algorithm", target.name)
			}
		}
	}
	if g.theDefault.name != "" {
		c.checkExists(g.theDefault)
	}
	return cmp.Or(c.failure, c.err())
}

func (c *checker) registered(name string) bool {
	exists, err := tcpcc.Exists(name)
	c.failure = cmp.Or(c.failure, err)
	return exists
}

func (c *checker) checkFree(m mention, algorithm string) {
	l, isLoaded := c.state.loaded[m.name]
	switch {
	case isLoaded && l.Owner != c.goal.owner() && l.Algorithm != algorithm:
		c.failf(m.place, "%s was loaded by hand and runs %s; choose another name, or run 'ssctl unload %[1]s' first", m.name, l.Algorithm)
	case !isLoaded && c.registered(m.name):
		c.failf(m.place, "the name %s is taken, by the kernel, another program or an ssctl with another --bpffs; choose another", m.name)
	}
}

func (c *checker) checkExists(m mention) {
	_, notAnAlgorithm := bpf.Find(m.name)
	switch {
	case slices.Contains(c.goal.names(), m.name):
	case c.state.loaded[m.name].Owner == c.goal.owner():
		c.failf(m.place, "%s is no longer in the file, and would be unloaded; add it to congestion_controls again, or name another", m.name)
	case c.registered(m.name):
	case notAnAlgorithm == nil:
		c.failf(m.place, "%s is not loaded; add {algorithm: %[1]s} to congestion_controls", m.name)
	case slices.Contains(bpf.StockNames(), m.name):
		c.failf(m.place, "this kernel has no %s now; run 'modprobe tcp_%[1]s', or name another", m.name)
	default:
		// Reading the kernel's own list is not safe once that is long.
		known := slices.Concat(c.goal.names(), slices.DeleteFunc(bpf.StockNames(), func(name string) bool { return !c.registered(name) }))
		c.failf(m.place, "%q is neither in congestion_controls nor in the kernel; %s", m.name, suggest.Hint(m.name, known))
	}
}
