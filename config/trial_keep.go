package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/linux/durable"
	"ssctl/internal/text/invalid"
	"ssctl/loader"
)

// DefaultDir holds the configuration that is applied at boot.
const DefaultDir = "/etc/ssctl"

const keptRule = "kept"

// Keep gives a trial's arm the connections that the trial matched, for good, by a file among those that
// are applied at boot.
type Keep struct {
	// Dir has config.yaml and conf.d. Empty means $SSCTL_CONFIG_DIR, or else [DefaultDir].
	Dir string
	// Holdback, unless it is 0, is the share with which the baseline stays in the trial.
	Holdback float64
}

// Kept tells what a [Keep] does.
type Kept struct {
	Result
	// YAML is the text of the file.
	YAML   string
	Policy string
	// Rule is the one that takes the trial's place, and Others what gets all other connections.
	Rule   bpf.Rule
	Others string
}

// Paths returns the configuration's file and directory, and the file in that which [Keep.Apply] writes.
func (k Keep) Paths() (file, dir, kept string) {
	top := cmp.Or(k.Dir, os.Getenv("SSCTL_CONFIG_DIR"), DefaultDir)
	return filepath.Join(top, "config.yaml"), filepath.Join(top, "conf.d"), filepath.Join(top, "conf.d", "kept.yaml")
}

// Plan returns what [Keep.Apply] would do, and changes nothing.
func (k Keep) Plan(host loader.Host) (Kept, error) {
	kept, _, err := k.prepare(host)
	return kept, err
}

// Apply writes the file, and applies the whole configuration. Before that it saves the trial's counts
// and calls first. If any of it fails, the trial goes on as it was.
func (k Keep) Apply(ctx context.Context, host loader.Host, first func(Kept) error) (kept Kept, err error) {
	session, err := host.Begin(ctx)
	if err != nil {
		return Kept{}, err
	}
	defer func() { err = errors.Join(err, session.Close()) }()
	kept, whole, err := k.prepare(host)
	if err != nil {
		return Kept{}, err
	}
	undo := func() error { return nil }
	if err = session.SavePeriods(); err == nil {
		err = first(kept)
	}
	if err == nil {
		undo, err = k.write(kept.YAML)
	}
	if err != nil {
		return Kept{}, errors.Join(fmt.Errorf("%w; the trial goes on as it was", err), undo())
	}
	if kept.Result, err = whole.applyLocked(ctx, host, session); err != nil {
		return Kept{}, errors.Join(err, undo())
	}
	return kept, nil
}

// write also makes the main file, without which nothing is applied at boot.
func (k Keep) write(text string) (undo func() error, err error) {
	file, _, kept := k.Paths()
	_, missing := os.Stat(file)
	before, absent := os.ReadFile(kept)
	undo = func() (err error) {
		if missing != nil {
			_ = os.Remove(file) // It may not have been made.
		}
		if now, _ := os.ReadFile(kept); string(now) != text {
			return nil
		} else if absent != nil {
			return os.Remove(kept)
		}
		return durable.Write(kept, before)
	}
	if missing != nil {
		err = durable.Write(file, []byte("# What ssctl loads at boot, together with the files in conf.d.\n"))
	}
	if err == nil {
		err = durable.Write(kept, []byte(text))
	}
	return undo, err
}

func (k Keep) prepare(host loader.Host) (kept Kept, whole *File, err error) {
	s, err := observe(host)
	if err != nil {
		return kept, nil, err
	}
	if kept, err = k.rule(s); err != nil {
		return kept, nil, err
	}
	others, err := k.readOthers()
	if err != nil {
		return kept, nil, err
	}
	g := &goal{theDefault: mention{name: kept.Policy}}
	g.policy = &policy{mention: g.theDefault, rules: []bpf.Rule{kept.Rule, {Targets: []bpf.Target{{Name: kept.Others}}}}}
	if err := g.include(s, slices.DeleteFunc(g.targets(), func(name string) bool { return slices.Contains(others.file.names(), name) })); err != nil {
		return kept, nil, err
	}
	text, err := g.yaml()
	file, dir, path := k.Paths()
	kept.YAML = fmt.Sprintf("# From 'ssctl try --keep'. To go back, remove this file and run:\n#   ssctl apply -f %s -f %s\n%s", file, dir, text)
	if whole, err = others.finish(cmp.Or(err, others.readText(path, kept.YAML))); err != nil {
		return kept, nil, err
	}
	whole.policy.needsTiming = true
	kept.Changes, err = whole.Plan(host)
	for _, c := range kept.Changes {
		if !slices.Contains(g.names(), c.Name) && c.Action != Upgrade && c.Action != Repair {
			return kept, nil, fmt.Errorf("the host differs from %s and %s in more than the trial (%s %s); end the trial, and apply them first", file, dir, c.Action, c.Name)
		}
	}
	return kept, whole, err
}

// rule finds the trial, or what an earlier Keep has made of it.
func (k Keep) rule(s *state) (kept Kept, err error) {
	_, _, path := k.Paths()
	policy, found := s.triedPolicy()
	if own, err := Read(path); !found && err == nil && own.policy != nil {
		policy = s.loaded[own.policy.name]
		found = len(policy.rules) == 2 && policy.rules[0].Name == keptRule
	}
	if !found {
		return kept, invalid.Errorf("no trial from 'ssctl try' is running; start one, or to keep the arm of a file's trial, write use in place of split there")
	}
	was, others := policy.rules[0], policy.rules[1].Arms[0].Name
	arm, baseline := was.Arms[0], cmp.Or(was.Baseline, others)
	switch {
	case arm.Withdrawal != nil:
		return kept, fmt.Errorf("%s has been withdrawn, because %s; to try it again, run 'ssctl guard --reinstate %[1]s'", arm.Name, arm.Withdrawal.Reason)
	case !s.has(arm.Name):
		return kept, fmt.Errorf("%s is no longer loaded, so its parameters are unknown; run 'ssctl try' with them first", arm.Name)
	}
	rule := bpf.Rule{Name: keptRule, Match: was.Match, Targets: []bpf.Target{{Name: arm.Name}}}
	if k.Holdback != 0 {
		rule.Baseline, rule.Guard = baseline, was.Guard
		rule.Targets, err = split(arm.Name, baseline, 1-k.Holdback)
	}
	return Kept{Policy: policy.Name, Rule: rule, Others: others}, err
}

// readOthers reads the configuration, but for the file that is about to be written.
func (k Keep) readOthers() (*reader, error) {
	file, dir, kept := k.Paths()
	var r reader
	files, err := r.expand(slices.DeleteFunc([]string{file, dir}, func(path string) bool {
		_, err := os.Stat(path)
		return errors.Is(err, fs.ErrNotExist)
	}))
	if err = cmp.Or(err, r.readFiles(slices.DeleteFunc(files, func(path string) bool { return path == kept }), nil), r.err()); err != nil {
		return nil, err
	}
	if p := r.file.policy; p != nil {
		return nil, p.start.Errorf("there is a policy here already; add what 'ssctl try --print-config' shows to it, with use in place of split")
	}
	if d := r.file.theDefault; d.name != "" {
		return nil, d.place.Errorf("the trial's policy has to be the default, and leaves all other connections with %s; remove this line, and repeat the command", d.name)
	}
	return &r, nil
}
