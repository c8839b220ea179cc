package runner

import (
	"cmp"
	"context"
	"errors"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/lab/internal/hunt"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
)

// HuntPlan says what to hunt for.
type HuntPlan struct {
	// Plan has the peer and ours as its two CCs, which may be the same. The hunt chooses the Scenarios and Runs.
	Plan
	Cases     int
	Overrides map[string]string // settings that hold in every case
	Limits    hunt.Limits       // the usual ones if zero
	// CaseDone, if set, is called after each case, with its finding if it has one.
	CaseDone func(done, harmed int, found *outcome.Finding)
}

const mostCases = 10_000

// Hunt draws cases from the seed, and returns those in which the second congestion control harms.
func Hunt(ctx context.Context, plan HuntPlan) (_ *outcome.Hunt, err error) {
	if plan.Cases < 1 || plan.Cases > mostCases {
		return nil, invalid.Errorf("%d cases are outside the limits; choose from 1 to %d", plan.Cases, mostCases)
	}
	h := hunt.Hunt{Limits: cmp.Or(plan.Limits, hunt.UsualLimits), KeepSamples: plan.KeepSamples, Progress: plan.CaseDone}
	if h.Cases, err = scenario.DrawCases(plan.Cases, plan.Overrides, plan.Seed); err != nil {
		return nil, err
	}
	plan.Runs, plan.Parallel, plan.Scenarios = 1, cmp.Or(plan.Parallel, mostParallel), make([]scenario.Scenario, plan.Cases)
	for i := range h.Cases {
		if plan.Scenarios[i], err = h.Cases[i].Scenario(); err != nil {
			return nil, err
		}
	}
	ccs, err := plan.check()
	if err != nil {
		return nil, err
	}
	if len(plan.CCs) != 2 || len(ccs) > 2 {
		return nil, invalid.Errorf("a hunt takes two congestion controls, the peer first; write them like --cc cubic,glide")
	}
	b, err := plan.open(ctx, ccs)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, b.close()) }()
	// The machine disturbs both sides alike, and a trial allows for noise, so repeats would only double the work.
	b.order.spacing, b.order.attempts = 10*time.Millisecond, 1
	sides := []*congestionControl{ccs[0], ccs[len(ccs)-1]}
	h.Peer, h.Ours = sides[0].label, sides[1].label
	h.Measure = func(ctx context.Context, s scenario.Scenario, firstRound, runs int, samples bool) (peer, ours []outcome.Run, err error) {
		part := plan.Plan
		part.Scenarios, part.Runs, part.KeepSamples = []scenario.Scenario{s}, runs, samples
		results, jobs := part.jobs(sides, firstRound)
		return results[0].Runs, results[1].Runs, b.order.complete(ctx, jobs)
	}
	found, err := h.Run(ctx)
	if err == nil {
		found.Kernel, found.Seed = kernelRelease(), plan.Seed
	}
	return found, err
}
