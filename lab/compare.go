package lab

import (
	"cmp"
	"context"
	"errors"
	"hash/fnv"
	"math/rand/v2"
	"runtime"

	"ssctl/internal/text/invalid"
)

// Plan says what to compare.
type Plan struct {
	Scenarios []Scenario
	// CCs are algorithms of the kernel's or of ssctl's, or names that ssctl has loaded. The last two
	// run as private copies, and take parameters: "hystartpp:css_rounds=2:pacing=off". Values
	// separated by "/" are each tried. If empty, it is [DefaultCCs].
	CCs   []string
	BPFFS string // where loaded names are looked up; none are if empty
	// InPlace runs a loaded name itself, unless it is given parameters. Its counters then include the runs.
	InPlace bool

	Runs     int    // of each congestion control on each path
	Seed     uint64 // every congestion control meets the same luck in its nth run
	Parallel int    // runs at once, while their rates add up to at most 200 Mbit/s a CPU; one if zero

	KeepSamples bool
	Progress    func(done, total int) // if set, is called after each run; repeats add to the total
}

const (
	mostRuns     = 1000
	mostParallel = 64
	mostInAll    = 100_000
)

// Compare carries out the plan. Runs are interleaved, so that a slow spell of the machine falls on all alike.
// If ctx ends, it returns only the error.
func Compare(ctx context.Context, plan Plan) (_ *Comparison, err error) {
	contenders, err := plan.check()
	if err != nil {
		return nil, err
	}
	// Each emulator holds on to a processor of Go's, though it mostly sleeps.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 2*max(plan.Parallel, 1)))
	if err := checkSpeed(ctx, plan.Scenarios); err != nil {
		return nil, err
	}
	for _, c := range contenders {
		if err := c.open(); err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, c.close()) }()
	}
	results := make([]Result, len(plan.Scenarios)*len(contenders))
	for i := range results {
		results[i] = Result{Path: plan.Scenarios[i/len(contenders)].Name, CC: contenders[i%len(contenders)].label, Runs: make([]Run, plan.Runs)}
	}
	var jobs []job
	for round := range plan.Runs {
		for i := range results {
			jobs = append(jobs, plan.job(plan.Scenarios[i/len(contenders)], contenders[i%len(contenders)], round, &results[i].Runs[round]))
		}
	}
	if err := (&schedule{parallel: plan.Parallel, progress: plan.Progress}).complete(ctx, jobs); err != nil {
		return nil, err
	}
	return summarise(&plan, results), nil
}

func (p *Plan) check() ([]*contender, error) {
	switch {
	case len(p.Scenarios) == 0:
		return nil, invalid.Errorf("there is no path to measure; name one, such as clean")
	case p.Runs < 1 || p.Runs > mostRuns:
		return nil, invalid.Errorf("%d runs are outside the limits; choose from 1 to %d", p.Runs, mostRuns)
	case p.Parallel < 0 || p.Parallel > mostParallel:
		return nil, invalid.Errorf("%d runs at once are outside the limits; choose from 1 to %d", p.Parallel, mostParallel)
	}
	seen := map[string]bool{}
	for _, scenario := range p.Scenarios {
		if seen[scenario.Name] {
			return nil, invalid.Errorf("the path %q is there twice; leave one out", scenario.Name)
		}
		seen[scenario.Name] = true
		if err := cmp.Or(scenario.check(), checkRival(&scenario)); err != nil {
			return nil, err
		}
	}
	contenders, err := p.contenders()
	if total := len(p.Scenarios) * len(contenders) * p.Runs; total > mostInAll {
		return nil, invalid.Errorf("that makes %d runs, above the limit of %d; choose fewer", total, mostInAll)
	}
	return contenders, err
}

func (p *Plan) job(scenario Scenario, c *contender, round int, outcome *Run) job {
	scenario.Path.Seed = runSeed(p.Seed, scenario.Name, round)
	return job{rate: max(scenario.Path.Rate, scenario.RepeatRate), outcome: outcome, measure: func(ctx context.Context) (Run, error) {
		run, err := c.measure(ctx, &scenario)
		if !p.KeepSamples {
			run.Samples = nil
		}
		return run, err
	}}
}

// runSeed is independent of what else is in the plan, and small enough for any reader of JSON.
func runSeed(seed uint64, path string, round int) uint64 {
	hash := fnv.New64a()
	hash.Write([]byte(path))
	return uint64(rand.New(rand.NewPCG(seed, hash.Sum64()+uint64(round))).Uint32())
}
