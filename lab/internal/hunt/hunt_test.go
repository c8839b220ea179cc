package hunt

import (
	"context"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"ssctl/internal/testing/must"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
)

// hunt runs on made-up runs that vary widely: by a tenth, and one in eight meets a timeout. spoil changes ours.
func hunt(t *testing.T, cases int, limits Limits, spoil func(*scenario.Scenario, *outcome.Run, *rand.Rand)) *outcome.Hunt {
	measure := func(_ context.Context, s scenario.Scenario, firstRound, runs int, _ bool) (peer, ours []outcome.Run, err error) {
		name := fnv.New64()
		name.Write([]byte(s.Name))
		dice := rand.New(rand.NewPCG(name.Sum64(), uint64(firstRound)))
		draw := func() outcome.Run {
			run := outcome.Run{Seconds: math.Exp(dice.NormFloat64() / 10), LimitRatio: 1}
			if dice.IntN(8) == 0 {
				run.Seconds, run.RetransmittedSegments = 1.5*run.Seconds, 50
			}
			return run
		}
		for i := range runs {
			peer, ours = append(peer, draw()), append(ours, draw())
			spoil(&s, &ours[i], dice)
		}
		return peer, ours, nil
	}
	h := Hunt{Cases: must.Get(scenario.DrawCases(cases, nil, 1)), Peer: "peer", Ours: "ours", Limits: limits, Measure: measure}
	return must.Get(h.Run(t.Context()))
}

func TestLuckAloneConvictsNoCaseAndMovesNoMean(t *testing.T) {
	found := hunt(t, 2000, UsualLimits, func(*scenario.Scenario, *outcome.Run, *rand.Rand) {})
	if len(found.Harmed) > 0 || found.Suspects < 500 || math.Abs(found.TimeRatio-1) > 0.01 || len(found.Unsettled) > 20 {
		t.Errorf("got %+v", found)
	}
}

func TestEachKindOfHarmIsFoundAndCutDownToItsCause(t *testing.T) {
	trickling := 0
	for _, c := range must.Get(scenario.DrawCases(400, nil, 1)) {
		if slices.Contains(c.Flags(), "--trickle") {
			trickling++
		}
	}
	for want, spoil := range map[string]func(*outcome.Run, *rand.Rand){
		"time":    func(run *outcome.Run, _ *rand.Rand) { run.Seconds *= 1.6 },
		"resends": func(run *outcome.Run, _ *rand.Rand) { run.RetransmittedSegments += 150 },
		// Its median is better than the peer's.
		outcome.SlowestRuns: func(run *outcome.Run, dice *rand.Rand) { run.Seconds *= []float64{0.7, 0.7, 0.7, 3, 3}[dice.IntN(5)] },
	} {
		found := hunt(t, 400, UsualLimits, func(s *scenario.Scenario, run *outcome.Run, dice *rand.Rand) {
			if s.Sender.Trickle.Writes > 0 {
				spoil(run, dice)
			}
		})
		var right, bare int
		for _, finding := range found.Harmed {
			if slices.Contains(finding.Harms, want) {
				right++
			}
			// The others are --cc, --rate, --rtt, --buffer, --responses and --runs.
			if strings.Count(finding.Command, " --") == 7 && strings.Count(finding.Command, ",") == 1 {
				bare++
			}
			if !strings.Contains(finding.Command, " --trickle '") {
				t.Errorf("%s: found %s", want, finding.Command)
			}
		}
		if trickling < 10 || 2*right < trickling || 2*bare < right {
			t.Errorf("%s: found in %d of %d cases, of which %d were cut down", want, right, trickling, bare)
		}
	}
}

func TestWhatCountsAsHarmCanBeSet(t *testing.T) {
	spoil := func(_ *scenario.Scenario, run *outcome.Run, _ *rand.Rand) {
		run.Seconds *= 1.6
		run.RetransmittedSegments += 150
	}
	for limits, want := range map[Limits]bool{{2, 2, 500}: false, {0.1, 2, 500}: true, {2, 2, 20}: true} {
		if found := hunt(t, 5, limits, spoil); len(found.Harmed) > 0 != want {
			t.Errorf("%+v: %d harmed", limits, len(found.Harmed))
		}
	}
}
