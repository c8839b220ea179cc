// Package hunt looks for cases in which one congestion control does worse than another.
//
// A few runs of each case pick the suspects. Only new runs can convict one, since those that picked it were
// picked for being bad. A convicted case is made simpler while the harm stays, and is then tried once more.
package hunt

import (
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
)

const (
	firstRuns = 3
	// A trial goes on in batches. One batch of pairs that all agree is just enough to convict.
	batch, longestTrial = 12, 60
	// certain is the score that chance reaches less than once in 2,000 tries.
	certain = 3.3
	// mostSteps bounds the attempts to make one case simpler.
	mostSteps = 10
	// casesAtOnce keeps the runner busy while some cases wait for their slowest run.
	casesAtOnce = 24
)

// Measure makes runs of the peer and of ours. Each round has its own luck.
type Measure func(ctx context.Context, s scenario.Scenario, firstRound, runs int, samples bool) (peer, ours []outcome.Run, err error)

// Hunt says what to look for.
type Hunt struct {
	Cases       []scenario.Case
	Peer, Ours  string
	Limits      Limits
	Measure     Measure
	KeepSamples bool                                           // of the findings' runs
	Progress    func(done, harmed int, found *outcome.Finding) // if set, is called after each case
}

// Run tries every case.
func (h *Hunt) Run(ctx context.Context) (*outcome.Hunt, error) {
	result := &outcome.Hunt{Peer: h.Peer, Ours: h.Ours, Cases: len(h.Cases), TimeRatio: 1, Harmed: []outcome.Finding{}, Unsettled: []string{}}
	pursuits := make([]pursuit, len(h.Cases))
	var mutex sync.Mutex
	var done, harmed int
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(casesAtOnce)
	for i := range pursuits {
		group.Go(func() error {
			p := &pursuits[i]
			p.Hunt = h
			err := p.follow(ctx, h.Cases[i])
			mutex.Lock()
			defer mutex.Unlock()
			if done++; p.finding != nil {
				harmed++
			}
			if h.Progress != nil && err == nil {
				h.Progress(done, harmed, p.finding)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i := range pursuits {
		pursuits[i].addTo(result, &h.Cases[i])
	}
	return result, nil
}

// pursuit is the hunt's work on one case.
type pursuit struct {
	*Hunt
	rounds, disturbed int
	first             pair
	suspect           bool
	unsettled         bool
	finding           *outcome.Finding
}

func (p *pursuit) addTo(result *outcome.Hunt, c *scenario.Case) {
	var logs float64
	for i, ours := range p.first.ours {
		logs += math.Log(ours.Seconds / p.first.peer[i].Seconds)
		result.PeerResent += float64(p.first.peer[i].RetransmittedSegments) / firstRuns
		result.OursResent += float64(ours.RetransmittedSegments) / firstRuns
	}
	result.TimeRatio *= math.Exp(logs / firstRuns / float64(result.Cases))
	result.Runs, result.Disturbed = result.Runs+2*p.rounds, result.Disturbed+p.disturbed
	if p.suspect {
		result.Suspects++
	}
	if p.finding != nil {
		result.Harmed = append(result.Harmed, *p.finding)
	} else if p.unsettled {
		result.Unsettled = append(result.Unsettled, p.command(c, longestTrial))
	}
}

// more adds runs whose luck this pursuit has not met before.
func (p *pursuit) more(ctx context.Context, c *scenario.Case, to pair, runs int, samples bool) (pair, error) {
	s, err := c.Scenario()
	if err != nil {
		return to, err
	}
	peer, ours, err := p.Measure(ctx, s, p.rounds, runs, samples)
	p.rounds += runs
	for _, run := range slices.Concat(peer, ours) {
		if run.Disturbed {
			p.disturbed++
		}
	}
	return pair{append(to.peer, peer...), append(to.ours, ours...)}, err
}

func (p *pursuit) follow(ctx context.Context, c scenario.Case) (err error) {
	if p.first, err = p.more(ctx, &c, pair{}, firstRuns, false); err != nil {
		return err
	}
	if p.suspect = len(p.first.showing(p.Limits, claims)) > 0; !p.suspect {
		return nil
	}
	proven, runs, err := p.try(ctx, &c)
	if err != nil || len(proven) == 0 {
		return err
	}
	simpler, err := p.simplify(ctx, c, proven)
	if err != nil {
		return err
	}
	// The steps were chosen on few runs, so the result needs a trial of its own. Failing that, an earlier step may do.
	for i := len(simpler) - 1; i >= max(len(simpler)-2, 0); i-- {
		still, again, err := p.try(ctx, &simpler[i])
		if err != nil {
			return err
		}
		if len(still) > 0 {
			c, proven, runs = simpler[i], still, again
			break
		}
	}
	return p.find(&c, proven, runs)
}

// try repeats a case until it is convicted, or until there is little hope of that.
func (p *pursuit) try(ctx context.Context, c *scenario.Case) (proven []claim, runs pair, err error) {
	for count := batch / 2; len(runs.ours) < longestTrial; count = batch - len(runs.ours)%batch {
		if runs, err = p.more(ctx, c, runs, count, p.KeepSamples && len(runs.ours) < batch); err != nil {
			return nil, runs, err
		}
		hopeful := false
		for _, one := range runs.showing(p.Limits, claims) {
			score := one.score(p.Limits, runs)
			if score >= certain {
				proven = append(proven, one)
			}
			// A true harm's score grows with the root of the runs, so this lets early bad luck pass.
			hopeful = hopeful || score >= certain*float64(len(runs.ours)-batch/2)/longestTrial
		}
		if len(proven) > 0 || !hopeful {
			return proven, runs, nil
		}
	}
	p.unsettled = true
	return nil, runs, nil
}

// simplify returns the ever simpler cases that still show the plainest of the harms.
func (p *pursuit) simplify(ctx context.Context, c scenario.Case, proven []claim) (simpler []scenario.Case, err error) {
	harm, runs := proven[0], batch/3
	if harm.quantile > 0.5 {
		runs = batch
	}
	needed := map[string]bool{}
	for range mostSteps {
		steps := slices.DeleteFunc(c.Simpler(), func(step scenario.Step) bool { return needed[step.Name] })
		if len(steps) == 0 {
			break
		}
		step := steps[0]
		tried, err := p.more(ctx, &step.Case, pair{}, runs, false)
		if err != nil {
			return nil, err
		}
		if needed[step.Name] = !harm.shows(p.Limits, tried) || harm.score(p.Limits, tried) < 1; !needed[step.Name] {
			c, simpler = step.Case, append(simpler, step.Case)
		}
	}
	return simpler, nil
}

func (p *pursuit) find(c *scenario.Case, proven []claim, runs pair) error {
	s, err := c.Scenario()
	path := outcome.Describe(&s)
	path.Harm, path.Command = proven[0].name, p.command(c, len(runs.ours))
	results := []outcome.Result{{Path: s.Name, CC: p.Peer, Runs: runs.peer}, {Path: s.Name, CC: p.Ours, Runs: runs.ours}}
	p.finding = &outcome.Finding{PathInfo: path, Results: outcome.Summarise([]outcome.PathInfo{path}, results).Results}
	for _, one := range proven {
		p.finding.Harms = append(p.finding.Harms, one.name)
	}
	return err
}

func (p *pursuit) command(c *scenario.Case, runs int) string {
	words := slices.Concat([]string{"ssctl", "bench", "--cc", p.Peer + "," + p.Ours}, c.Flags(), []string{"--runs", strconv.Itoa(runs)})
	for i, word := range words {
		if strings.ContainsFunc(word, func(r rune) bool { return !strings.ContainsRune(plain, r) }) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

// plain is what a shell takes as it is.
const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.,:=%/"
