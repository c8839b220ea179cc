package trial

import (
	"flag"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"ssctl/maps/period"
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

func TestResponsesThatFailAreHarmHoweverFastTheOthersAre(t *testing.T) {
	for cause, headline := range map[string]string{
		Unfinished: "new leaves a response unfinished on 20% of its connections, against 2% for old",
		Overdue:    "new has an overdue response on 20% of its connections, against 2% for old",
	} {
		s := simulate(1, webVisit, 0.5, scaled(0.7, 1), alike)
		for i, failed := range []uint64{1000, 100} {
			timings := s.rule.Arms[i].Timings
			timings.LatelyDue = 1
			*map[string]*uint64{Unfinished: &timings.Unfinished, Overdue: &timings.Overdue}[cause] = failed
		}
		c, breaches := s.run(10_000).Comparisons[0], s.breaches()
		if c.Headline != headline || c.Conclusion != IsWorse || len(breaches) != 1 || breaches[0].Why.Cause != cause {
			t.Errorf("got %s, %q and %+v", c.Conclusion, c.Headline, breaches)
		}
		if s.rule.Guard.Unfinished = 0.2; len(s.breaches()) > 0 {
			t.Errorf("within the margin: %+v", s.breaches())
		}
	}
}

func TestMicrosecondsAreNoHarmUnlessTheFloorSaysSo(t *testing.T) {
	nextDoor := func(r *rand.Rand) visit {
		return visit{rtt: logNormal(r, 8e-6, 0.05), bytesPerSecond: 1e10, writes: []write{{0, 20e3}}}
	}
	s := simulate(1, nextDoor, 0.5, scaled(1.2, 1), alike)
	if c := s.run(2000).Comparisons[0]; len(s.breaches()) > 0 || c.Conclusion != IsSame || !strings.Contains(c.Headline, "which is only 3.") {
		t.Errorf("got %s, %q and %+v", c.Conclusion, c.Headline, s.breaches())
	}
	s.rule.Guard.Floor = time.Microsecond
	if c := s.run(0).Comparisons[0]; len(s.breaches()) != 1 || c.Conclusion != IsWorse {
		t.Errorf("with a lower floor: %s and %+v", c.Conclusion, s.breaches())
	}
}

// The traffic grows slower from period to period, so pooling them would make the arm look worse.
func TestEqualArmsStayEqualThroughChangesOfShare(t *testing.T) {
	const looksInAPeriod = 10
	var wrong uint64
	for seed := range *trials {
		var ended []period.Reading
		misled := false
		for i, share := range []float64{0.05, 0.2, 0.5, 0.95} {
			s := simulate(4*seed+uint64(i), webVisit, share, scaled(float64(1+i), 1), scaled(float64(1+i), 1))
			var whole period.Trial
			for range looksInAPeriod {
				s.add(500)
				whole = auto.Period(s.rule)
				whole.Readings = append(whole.Readings, ended...)
				found := Analyse(whole, usual).Comparisons[0].Conclusion
				misled = misled || found == IsBetter || found == IsWorse
			}
			ended = whole.Readings
		}
		if misled {
			wrong++
		}
	}
	if t.Logf("%d of %d", wrong, *trials); wrong > *trials/20 {
		t.Fail()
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
