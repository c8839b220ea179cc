// Package runner carries out a plan: it loads the congestion controls, makes the links and times the traffic.
package runner

import (
	"context"
	"errors"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/internal/text/invalid"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
)

// Plan says what to compare.
type Plan struct {
	Scenarios []scenario.Scenario
	// CCs are algorithms of the kernel's or of ssctl's, or ones that ssctl has loaded. The last two
	// run as private copies, and take parameters: "hystartpp:css_rounds=2:pacing=off". Values
	// separated by "/" are each tried. All take "initcwnd=32" and "slow_start_after_idle=off".
	// If empty, it is cubic, bbr and ssctl's main algorithms.
	CCs   []string
	BPFFS string // where loaded congestion controls are looked up; none are if empty
	// InPlace runs a loaded congestion control itself, unless it is given parameters. Its counters then include the runs.
	InPlace bool

	Runs     int    // of each congestion control on each path
	Seed     uint64 // every congestion control meets the same luck in its nth run
	Parallel int    // runs at once, while their rates add up to at most 200 Mbit/s a CPU; if zero, one, or 16 of traffic or responses

	KeepSamples bool                  // of each run's first flow
	KeepFlows   bool                  // the series of every flow, with the algorithm's own state
	Captures    string                // if set, a directory that gets a pcap file for each run
	Progress    func(done, total int) // if set, is called after each run; repeats add to the total
}

const (
	mostRuns     = 1000
	mostParallel = 64
	mostInAll    = 100_000
	// usualVisitsAtOnce is for runs of traffic, which mostly wait.
	usualVisitsAtOnce = 16
	// linkSetUp is ample for making a link. Many made at once would hold up the first visits on all of them.
	linkSetUp = 60 * time.Millisecond
)

// Compare carries out the plan.
func Compare(ctx context.Context, plan Plan) (_ *outcome.Comparison, err error) {
	ccs, err := plan.check()
	if err != nil {
		return nil, err
	}
	onlyTraffic := !slices.ContainsFunc(plan.Scenarios, func(s scenario.Scenario) bool { return !scenario.HasTraffic(&s) })
	if plan.Parallel == 0 && !slices.ContainsFunc(plan.Scenarios, func(s scenario.Scenario) bool { return !scenario.HasTraffic(&s) && !scenario.Serves(&s) }) {
		plan.Parallel = usualVisitsAtOnce
	}
	if err := checkCaptures(plan.Captures); err != nil {
		return nil, err
	}
	b, err := plan.open(ctx, ccs)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, b.close()) }()
	results, jobs := plan.jobs(ccs, 0)
	if onlyTraffic {
		// Runs of one path would otherwise all reach their largest response at the same moment.
		rand.New(rand.NewPCG(plan.Seed, 0)).Shuffle(len(jobs), func(i, j int) { jobs[i], jobs[j] = jobs[j], jobs[i] })
		// Each pass lasts as long as its slowest run, and a disturbed run moves a mean of hundreds little.
		b.order.spacing, b.order.attempts = linkSetUp, 2
	}
	if err := b.order.complete(ctx, jobs); err != nil {
		return nil, err
	}
	var paths []outcome.PathInfo
	for _, s := range plan.Scenarios {
		paths = append(paths, outcome.Describe(&s))
	}
	comparison := outcome.Summarise(paths, results)
	comparison.Kernel, comparison.Seed = kernelRelease(), plan.Seed
	return comparison, nil
}

func kernelRelease() string {
	var kernel unix.Utsname
	_ = unix.Uname(&kernel) // it fails only for a bad address
	return unix.ByteSliceToString(kernel.Release[:])
}

// bench is a plan that is ready for runs.
type bench struct {
	ccs        []*congestionControl
	order      *schedule
	processors int // that Go had before
}

func (p *Plan) open(ctx context.Context, ccs []*congestionControl) (*bench, error) {
	b := &bench{ccs: ccs, order: newSchedule(p.Parallel)}
	// Each emulator holds on to a processor of Go's, though it mostly sleeps.
	b.processors, b.order.progress = runtime.GOMAXPROCS(runtime.GOMAXPROCS(0)+2*b.order.parallel), p.Progress
	err := checkSpeed(ctx, p.Scenarios)
	for i := 0; i < len(ccs) && err == nil; i++ {
		err = ccs[i].open()
	}
	if err != nil {
		return nil, errors.Join(err, b.close())
	}
	return b, nil
}

func (b *bench) close() (err error) {
	runtime.GOMAXPROCS(b.processors)
	for _, c := range b.ccs {
		err = errors.Join(err, c.close())
	}
	return err
}

// jobs returns empty results, and the runs that fill them.
func (p *Plan) jobs(ccs []*congestionControl, firstRound int) (results []outcome.Result, jobs []job) {
	results = make([]outcome.Result, len(p.Scenarios)*len(ccs))
	for i := range results {
		results[i] = outcome.Result{Path: p.Scenarios[i/len(ccs)].Name, CC: ccs[i%len(ccs)].label, Runs: make([]outcome.Run, p.Runs)}
	}
	for round := range p.Runs {
		for i := range results {
			jobs = append(jobs, p.job(p.Scenarios[i/len(ccs)], ccs[i%len(ccs)], firstRound+round, &results[i].Runs[round]))
		}
	}
	return results, jobs
}

func (p *Plan) check() ([]*congestionControl, error) {
	switch {
	case len(p.Scenarios) == 0:
		return nil, invalid.Errorf("there is no path to measure; name one, such as clean")
	case p.Runs < 1 || p.Runs > mostRuns:
		return nil, invalid.Errorf("%d runs are outside the limits; choose from 1 to %d", p.Runs, mostRuns)
	case p.Parallel < 0 || p.Parallel > mostParallel:
		return nil, invalid.Errorf("%d runs at once are outside the limits; choose from 1 to %d", p.Parallel, mostParallel)
	}
	seen := map[string]bool{}
	for _, s := range p.Scenarios {
		if seen[s.Name] {
			return nil, invalid.Errorf("the path %q is there twice; leave one out", s.Name)
		}
		seen[s.Name] = true
		if err := checkScenario(&s); err != nil {
			return nil, err
		}
	}
	ccs, err := p.ccs()
	if p.KeepFlows && !p.KeepSamples && scenario.HasPrograms(&p.Scenarios[0]) {
		return nil, invalid.Errorf("the lab cannot sample another program's sockets; capture their packets instead")
	}
	if err == nil && slices.ContainsFunc(ccs, func(c *congestionControl) bool { return c.oracle }) && scenario.HasPrograms(&p.Scenarios[0]) {
		return nil, invalid.Errorf("the oracle cannot pace another program's sockets; leave it out")
	}
	if total := len(p.Scenarios) * len(ccs) * p.Runs; total > mostInAll {
		return nil, invalid.Errorf("that makes %d runs, above the limit of %d; choose fewer", total, mostInAll)
	}
	return ccs, err
}

func (p *Plan) job(s scenario.Scenario, c *congestionControl, round int, result *outcome.Run) job {
	s.Path.Seed = runSeed(p.Seed, s.Name, round)
	rate := scenario.Load(&s)
	if scenario.HasPrograms(&s) {
		rate = math.MaxInt64 // they run alone, since two copies may need the same files
	}
	return job{rate: rate, result: result, measure: func(ctx context.Context) (outcome.Run, error) {
		wanted := records{flows: p.KeepFlows}
		if p.Captures != "" {
			wanted.capture = captureName(p.Captures, s.Name, c.label, round)
		}
		run, err := c.measure(ctx, &s, wanted)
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
