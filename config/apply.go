package config

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"ssctl/loader"
)

// Result tells what [File.Apply] did.
type Result struct {
	// Changes is empty if the host was in the file's state already.
	Changes []Change
	// Outcomes has the loader's account of each congestion control, such as what runs its old code.
	Outcomes []loader.Outcome
	// Default is that of the caller's network namespace afterwards.
	Default string
}

// Apply brings the host to the file's state, under one hold of the writers' lock. It unloads
// what an earlier Apply loaded and the file no longer names, and leaves the rest alone. The
// default is that of the caller's network namespace.
//
// After a failure it rolls back. If the process is killed, everything that a rule or the default
// refers to is loaded, and the next Apply does the rest.
func (f *File) Apply(ctx context.Context, host loader.Host) (Result, error) {
	s, err := host.Begin(ctx)
	if err != nil {
		return f.withoutLock(host, err)
	}
	result, err := f.applyLocked(ctx, host, s)
	return result, errors.Join(err, s.Close())
}

// withoutLock gives the answers that need no privilege: the file is wrong, or wants nothing and has it.
func (g *goal) withoutLock(host loader.Host, cause error) (Result, error) {
	switch p, err := g.plan(host, host.Planner()); {
	case errors.Is(cause, fs.ErrInvalid), errors.Is(cause, context.Canceled):
	case errors.Is(err, fs.ErrInvalid):
		return Result{}, err
	case err == nil && len(p.changes) == 0 && len(g.names()) == 0:
		return Result{Default: p.theDefault}, nil
	}
	return Result{}, cause
}

func (g *goal) applyLocked(ctx context.Context, host loader.Host, s *loader.Session) (Result, error) {
	p, err := g.plan(host, s.Planner())
	if err != nil {
		return Result{}, err
	}
	result := Result{Changes: p.changes}
	for _, step := range g.steps(p, s) {
		var outcome loader.Outcome
		if err = ctx.Err(); err == nil {
			outcome, err = step()
		}
		if err != nil {
			return Result{}, g.rollBack(s, err)
		}
		if outcome.Name != "" && outcome.Action != loader.Unchanged {
			result.Outcomes = append(result.Outcomes, outcome)
		}
	}
	result.Default, _, err = host.Default()
	return result, err
}

func (g *goal) rollBack(s *loader.Session, cause error) error {
	if err := s.Rollback(); err != nil {
		return fmt.Errorf("%s, and could not %w; see 'ssctl status'", cause.Error(), err) // Not as a mere interruption.
	}
	return fmt.Errorf("%w; the change was rolled back", cause)
}

type step func() (loader.Outcome, error)

// steps are in the order that never leaves a rule or the default without its target. New loads
// come first, since they are the likeliest to fail and no connection uses them yet.
func (g *goal) steps(p *plan, s *loader.Session) []step {
	var fresh, steps []step
	for _, d := range p.loads {
		if load := func() (loader.Outcome, error) { return s.Do(d) }; d.Action != loader.Loaded {
			steps = append(steps, load)
		} else {
			fresh = append(fresh, load)
		}
	}
	if g.policy != nil {
		steps = append(steps, func() (loader.Outcome, error) { return s.LoadPolicy(g.policy.rules, p.policyOptions(g.policy)) })
	}
	steps = append(steps, func() (loader.Outcome, error) { return loader.Outcome{}, g.setDefault(s) })
	for _, name := range g.unwanted(p.state) {
		steps = append(steps, func() (loader.Outcome, error) { return s.Unload(name) })
	}
	return append(fresh, steps...)
}

func (g *goal) setDefault(s *loader.Session) error {
	switch {
	case g.owner() != loader.ByApply: // The next apply must not take it back, unless its file sets a default.
		_, err := s.SetDefault(g.theDefault.name)
		return err
	case g.theDefault.name == "":
		return s.RevertDefault()
	default:
		return s.ApplyDefault(g.theDefault.name)
	}
}
