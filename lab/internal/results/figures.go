package main

import (
	"cmp"
	"math"
	"slices"

	"ssctl/lab"
	measured "ssctl/lab/internal/outcome"
)

// figure is something of which less is better, read from one congestion control's results on some paths.
type figure struct {
	name string
	of   func(o outcome, results []lab.Result) float64
	// The machine can move it by this share and this amount, even where all runs agree.
	slack, grain float64
	counts       bool // a peer's 0 is then taken for 1
}

// perPath reads a figure from one result.
type perPath func(o outcome, r *lab.Result) float64

func median(of func(*lab.Run) float64) perPath {
	return func(_ outcome, r *lab.Result) float64 { return r.Stat(of).Median }
}

// timeLike is a geometric mean over the paths.
func timeLike(name string, slack float64, of perPath) figure {
	return figure{name: name, slack: slack, of: func(o outcome, results []lab.Result) (logs float64) {
		for i := range results {
			logs += math.Log(of(o, &results[i]))
		}
		return math.Exp(logs / float64(len(results)))
	}}
}

func sum(name string, slack, grain float64, of perPath) figure {
	return figure{name: name, slack: slack, grain: grain, of: func(o outcome, results []lab.Result) (total float64) {
		for i := range results {
			total += of(o, &results[i])
		}
		return total
	}}
}

func segments(name string, of perPath) figure {
	f := sum(name, 0.3, 10, of)
	f.counts = true
	return f
}

// shareOf counts the runs that pass a test, among those that pass another.
func shareOf(name string, grain float64, test, among func(*lab.Run) bool) figure {
	return figure{name: name, grain: grain, of: func(_ outcome, results []lab.Result) float64 {
		passed, _ := count(func(run *lab.Run) bool { return among(run) && test(run) }, results...)
		all, _ := count(among, results...)
		return float64(passed) / float64(max(all, 1))
	}}
}

func ofHunt(name string, slack, grain float64, of func(*lab.Findings) float64) figure {
	return figure{name: name, slack: slack, grain: grain, of: func(o outcome, _ []lab.Result) float64 { return of(o.hunt) }}
}

func seconds(run *lab.Run) float64        { return run.Seconds }
func resentSegments(run *lab.Run) float64 { return float64(run.RetransmittedSegments) }
func everyRun(*lab.Run) bool              { return true }
func exited(run *lab.Run) bool            { return run.Exit != nil }

// harm is zero for a run that was given up.
func harm(run *lab.Run) *lab.Harm { return cmp.Or(run.Rivals, &lab.Harm{}) }

func timed(timing lab.Timing) func(*lab.Run) bool {
	return func(run *lab.Run) bool { return exited(run) && run.Exit.Timing == timing }
}

func retreated(run *lab.Run) bool {
	return slices.ContainsFunc(run.Phases, func(phase lab.Phase) bool { return phase.Name == "retreat" })
}

const unknown = "unknown"

var (
	took      = timeLike("time", 0.04, median(seconds))
	slowTenth = timeLike("time at the 90th percentile", 0.15, func(_ outcome, r *lab.Result) float64 { return r.Stat(seconds).P90 })
	onWire    = timeLike("time on the wire", 0.15, median(func(run *lab.Run) float64 { return run.Exchange.Seconds }))
	loadTime  = timeLike("seconds to load", 0.5, median(seconds))
	overLimit = figure{name: "time over the limit", slack: 0.02, of: meanOverLimit}

	worstOverBBR = timeLike("worst time over bbr's median", 0.15, func(o outcome, r *lab.Result) float64 {
		return r.Stat(seconds).Worst / o.of(r.Path, bbr).Stat(seconds).Median
	})
	ofTimeLimit = timeLike("share of the time limit", 0.04, func(o outcome, r *lab.Result) float64 {
		return r.Stat(func(run *lab.Run) float64 { return run.HandshakeSeconds + run.Seconds }).Median / o.path(r.Path).TimeLimitSeconds
	})
	ofFirstTransfer = timeLike("share of the first transfer's time", 0.04, median(func(run *lab.Run) float64 { return run.Seconds / run.FirstTransferSeconds }))
	slowestVisit    = timeLike("slowest visit over the better of cubic's and bbr's", 0.3, slowestOverPeers)
	unfairness      = timeLike("inverse of Jain's index", 0.03, median(func(run *lab.Run) float64 { return 1 / run.Fairness }))

	resent        = segments("segments resent", median(resentSegments))
	mostResent    = segments("segments resent in the worst run", func(_ outcome, r *lab.Result) float64 { return r.Stat(resentSegments).Worst })
	rivalResent   = segments("segments that the rival resent", median(func(run *lab.Run) float64 { return float64(harm(run).RetransmittedSegments) }))
	percentResent = figure{name: "per cent of bytes resent", slack: 0.3, grain: 0.05, of: percentOfBytes}
	rivalLoses    = sum("share of its rate that the rival loses", 0, 0.05, median(func(run *lab.Run) float64 { return 1 - harm(run).RateShare }))
	recoveries    = sum("recoveries", 0, 0.5, median(func(run *lab.Run) float64 { return float64(run.Recoveries) }))
	offTheLanding = sum("share by which the window misses β × (BDP + buffer)", 0, 0.05, func(o outcome, r *lab.Result) float64 {
		return math.Abs(windowAfterRecovery(r)/landing(o.path(r.Path)) - 1)
	})

	kernelHyStart   = shareOf("share of runs with the kernel's HyStart", 0, func(run *lab.Run) bool { return run.KernelHyStarts > 0 }, everyRun)
	earlyExits      = shareOf("share of runs that left early", 0, timed(lab.Early), everyRun)
	notOnTime       = shareOf("share of runs that did not leave on time", 0.25, func(run *lab.Run) bool { return !timed(lab.OnTime)(run) }, everyRun)
	notOneRecovery  = shareOf("share of runs with a timeout or not one recovery", 0.25, func(run *lab.Run) bool { return run.Recoveries != 1 || run.Timeouts > 0 }, everyRun)
	noCleanRetreat  = shareOf("share of runs with a timeout or no retreat", 0, func(run *lab.Run) bool { return !retreated(run) || run.Timeouts > 0 }, everyRun)
	unknownVerdicts = shareOf("share of exits with no verdict", 0.04, func(run *lab.Run) bool { return run.Exit.KernelVerdict == unknown }, exited)
	wrongVerdicts   = shareOf("share of exits with a wrong verdict", 0.04, func(run *lab.Run) bool {
		return run.Exit.KernelVerdict != unknown && run.Exit.KernelVerdict != run.Exit.TrueVerdict
	}, exited)

	huntHarmed = ofHunt("share of cases harmed", 0.3, 0.004, func(h *lab.Findings) float64 { return float64(len(h.Harmed)) / float64(h.Cases) })
	huntTime   = ofHunt("time over the peer's", 0.02, 0, func(h *lab.Findings) float64 { return h.TimeRatio })
	huntResent = ofHunt("segments resent over the peer's", 0.2, 0, func(h *lab.Findings) float64 { return h.OursResent / max(h.PeerResent, 1) })
)

func visitsOf(results []lab.Result) (visits []lab.Visit) {
	for _, r := range results {
		for _, run := range r.Runs {
			visits = append(visits, run.Visits...)
		}
	}
	return visits
}

// meanOverLimit counts each response once, as a summary does.
func meanOverLimit(o outcome, results []lab.Result) float64 {
	if visits := visitsOf(results); len(visits) > 0 {
		return measured.LimitRatio(visits)
	}
	return timeLike("", 0, median(func(run *lab.Run) float64 { return run.LimitRatio })).of(o, results)
}

func percentOfBytes(_ outcome, results []lab.Result) float64 {
	var again, all int64
	for _, visit := range visitsOf(results) {
		again += visit.RetransmittedBytes
		for _, response := range visit.Responses {
			all += response.Bytes
		}
	}
	return 100 * float64(again) / float64(all)
}

// slowestOverPeers also looks at the whole run, which is all that is known of one that was given up.
func slowestOverPeers(o outcome, r *lab.Result) (worst float64) {
	own := r.Runs[0]
	for _, peer := range peers {
		theirs := o.of(r.Path, peer).Runs[0]
		worst = max(worst, own.Seconds/theirs.Seconds)
		for i := range min(len(own.Visits), len(theirs.Visits)) {
			worst = max(worst, own.Visits[i].Seconds/theirs.Visits[i].Seconds)
		}
	}
	return worst
}
