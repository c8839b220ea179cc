package trial

import (
	"flag"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var trials = flag.Uint64("trials", 40, "how many trials each simulation runs")

var alike = scaled(1, 1)

func hasFinding(c Comparison, findings ...Finding) bool {
	return slices.ContainsFunc(c.Responses, func(r Result) bool { return slices.Contains(findings, r.Finding) })
}

// ever counts the trials in which something holds at any of 20 looks, from 100 connections to 20,000.
func ever(start func(seed uint64) *simulation, holds func(Comparison) bool) (count uint64) {
	for seed := range *trials {
		s, total := start(seed), 0
		for look := range 20 {
			more := int(100*math.Pow(200, float64(look)/19)) - total
			if total += more; holds(s.run(more).Comparisons[0]) {
				count++
				break
			}
		}
	}
	return count
}

func TestEqualArmsGiveAFindingInAtMostOneTrialInTwenty(t *testing.T) {
	for _, share := range []float64{0.5, 0.05} {
		wrong := ever(func(seed uint64) *simulation { return simulate(seed, webVisit, share, alike, alike) },
			func(c Comparison) bool { return hasFinding(c, Better, Worse, Lower, Higher) })
		if t.Logf("at a share of %v: %d of %d", share, wrong, *trials); wrong > *trials/20 {
			t.Fail()
		}
	}
}

func TestAFasterArmThatCutsResponsesDifferentlyIsNotMisjudged(t *testing.T) {
	start := func(seed uint64) *simulation { return simulate(seed, streamedVisit, 0.5, scaled(0.7, 1), alike) }
	missesTheTruth := func(r Result) bool {
		return r.Unit == Seconds && r.Difference != nil && (r.Difference.Low > -0.3 || r.Difference.High < -0.3)
	}
	misjudges := func(c Comparison) bool {
		return hasFinding(c, Worse) || slices.ContainsFunc(c.Responses, missesTheTruth)
	}
	wrong := ever(start, misjudges)
	if t.Logf("%d of %d", wrong, *trials); wrong > *trials/20 {
		t.Fail()
	}

	s := start(0)
	r := s.run(200_000)
	if c := r.Comparisons[0]; !strings.HasPrefix(c.Headline, "new is 30% faster than old") || misjudges(c) || len(s.breaches()) > 0 {
		t.Errorf("%s; %s", c.Headline, c.Summary)
	}
	if !strings.Contains(strings.Join(r.Notes, ""), "cuts its bytes into responses differently") {
		t.Errorf("the notes are %q", r.Notes)
	}
	// Taken at their word, the responses of some size would give another figure.
	if !slices.ContainsFunc(responseMeasures, func(m measure) bool {
		m.selective = false
		return missesTheTruth(m.result(m.gather(r.Readings, "new", "old"), 0.05))
	}) {
		t.Error("this traffic misleads nobody, and so shows nothing")
	}
}

func TestTheConnectionsThatAreSaidToFindTenPercentDo(t *testing.T) {
	for _, share := range []float64{0.5, 0.05} {
		needed := simulate(*trials, webVisit, share, alike, alike).run(20_000).Comparisons[0].Needed
		var found uint64
		for seed := range *trials {
			if simulate(seed, webVisit, share, scaled(0.9, 1), alike).run(int(needed)).Comparisons[0].Response(OverallTime).Finding == Better {
				found++
			}
		}
		if t.Logf("at a share of %v: %d connections, and %d of %d trials", share, needed, found, *trials); found < *trials*13/20 || found > *trials*19/20 {
			t.Fail()
		}
	}
}

func TestTheHeadlineSaysWhatWasFoundAndWhatToDo(t *testing.T) {
	slowFarAway := func(v visit) (float64, float64) {
		if v.rtt > 0.3 {
			return 1.6, 1
		}
		return 0.8, 1
	}
	for _, c := range []struct {
		tried          sender
		headline, next string
		withdrawn      string
	}{
		{scaled(0.86, 0.4), `^new is 1[345]% faster than old \(1\d to 1\d%\) and resends [56]\d% less$`, "raise its share", ""},
		{scaled(1.05, 1), `^new is [456][.\d]*% slower than old \(.*\)$`, "end the trial", ""},
		{scaled(1.3, 1), `^new is [23]\d% slower than old`, "end the trial", "time"},
		{scaled(0.8, 30), `faster than old \(.*\) but resends [.\d]+% of its bytes against 0\.\d+%$`, "decide which matters more", "loss"},
		{alike, `^new shows no difference in time from old \(between [.\d]+% faster and [.\d]+% slower\)$`, "little to gain", ""},
		{slowFarAway, `faster than old \(.*\), but it is worse in time for RTTs of 300 ms or more$`, "keep that traffic out", "time"},
	} {
		s := simulate(1, webVisit, 0.2, c.tried, alike)
		got := s.run(100_000).Comparisons[0]
		if !regexp.MustCompile(c.headline).MatchString(got.Headline) || !strings.Contains(got.NextStep, c.next) {
			t.Errorf("got %q and %q, want %q and %q", got.Headline, got.NextStep, c.headline, c.next)
		}
		var cause string
		for _, b := range s.breaches() {
			cause += b.Why.Cause
		}
		if cause != c.withdrawn {
			t.Errorf("%s: the guard found %+v", got.Headline, s.breaches())
		}
	}
}

func TestAFasterArmThatFinishesFewerResponsesIsNotRecommended(t *testing.T) {
	s := simulate(1, webVisit, 0.5, scaled(0.7, 1), alike)
	s.rule.Arms[0].Timings.Unfinished, s.rule.Arms[1].Timings.Unfinished = 1000, 100
	c := s.run(10_000).Comparisons[0]
	if !strings.Contains(c.Headline, "faster") || !strings.Contains(c.Headline, "end within a response") || !strings.HasPrefix(c.NextStep, "find out why") {
		t.Errorf("got %q and %q", c.Headline, c.NextStep)
	}
}

func TestTheGuardSparesTheBaselineAndTrialsWithoutOne(t *testing.T) {
	s := simulate(1, webVisit, 0.5, alike, scaled(3, 30))
	if s.run(2000); len(s.breaches()) > 0 {
		t.Errorf("got %+v", s.breaches())
	}
	s.rule.BaselineArm = 0
	guarded := len(s.breaches())
	if s.rule.Guard = nil; guarded != 1 || len(s.breaches()) > 0 {
		t.Errorf("got %d with a guard, and %+v without", guarded, s.breaches())
	}
}
