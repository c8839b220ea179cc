package trial

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"ssctl/bpf"
	"ssctl/loader"
	"ssctl/maps"
	"ssctl/maps/period"
)

var (
	bounds = bpf.Bounds()
	usual  = Options{Confidence: 0.95}
	auto   = loader.Policy{Name: "auto", Timed: true}
)

// traffic draws flows with the long tails of real ones.
type traffic struct {
	slower, lossy float64
}

func (t traffic) add(random *rand.Rand, to loader.Arm) {
	c, timed := to.Counts, &to.Timings.ByConnection[0][0]
	timed.Connections++
	c["total.flows_started"]++
	c["total.flows_closed"]++
	micros := 2e5 * math.Exp(random.NormFloat64()) * (1 + t.slower)
	if random.Float64() < 0.02 {
		micros *= 30 // a timeout
	}
	addTime(c, "deliver_100kb", micros)
	if random.Float64() < t.lossy {
		again := uint64(min(math.Pow(1-random.Float64(), -1/1.2), 1e5))
		timed.Lossy++
		c["total.retransmitting_flows"]++
		c["total.retransmitted_segments"] += again
		c["total.retransmitted_segments_squared"] += again * again
	}
}

func addTime(c maps.Counts, name string, micros float64) {
	log := uint64(bpf.LogScale * math.Log2(micros))
	bucket, _ := slices.BinarySearch(bounds, uint64(micros))
	c[fmt.Sprintf("histogram.%s.%d", name, bounds[bucket])]++
	c["histogram."+name+".log_sum"] += log
	c["histogram."+name+".log_square_sum"] += log * log
}

func split(arms ...loader.Arm) loader.PolicyRule {
	rule := loader.PolicyRule{Label: "1", Arms: arms, BaselineArm: len(arms) - 1}
	for _, arm := range arms {
		rule.Targets = append(rule.Targets, arm.Target)
	}
	return rule
}

func arm(name string, weight uint32) loader.Arm {
	return loader.Arm{Target: bpf.Target{Name: name, Weight: weight}, Counts: maps.Counts{"total.flows_started": 0}, Timings: new(bpf.Timings)}
}

func analyse(rule loader.PolicyRule, options Options) Report {
	return Analyse(auto.Period(rule), options)
}

func run(flows int, a, b traffic) Report {
	random, rule := rand.New(rand.NewPCG(1, 2)), split(arm("a", 1), arm("b", 1))
	for range flows {
		a.add(random, rule.Arms[0])
		b.add(random, rule.Arms[1])
	}
	return analyse(rule, usual)
}

func (r Report) result(name string) Result {
	results := r.Comparisons[0].Measures
	return results[slices.IndexFunc(results, func(r Result) bool { return r.Name == name })]
}

func TestATrueDifferenceIsFoundAndLiesInItsInterval(t *testing.T) {
	r := run(10_000, traffic{slower: -0.1, lossy: 0.2}, traffic{lossy: 0.1})
	for name, want := range map[string]struct {
		finding    Finding
		difference float64
	}{"deliver_100kb": {Better, -0.1}, "retransmitting_flows": {Worse, 0.1}, "reached_100kb": {NoDifference, 0}} {
		got := r.result(name)
		if d := got.Difference; got.Finding != want.finding || d.Low > want.difference || d.High < want.difference || d.High-d.Low > 0.15 {
			t.Errorf("%s: got %s, %+v; want %+v", name, got.Finding, d, want)
		}
	}
	if got := r.Comparisons[0].Summary; !strings.HasPrefix(got, "better in time to 100 kB; worse in flows that retransmitted") {
		t.Errorf("the summary: %s", got)
	}
	// The geometric mean of the traffic is 200 ms times 30 to the power of 0.02.
	if got := *r.Arms[1].Values["deliver_100kb"].Mean; math.Abs(got/0.214-1) > 0.03 {
		t.Errorf("the baseline's time is %v s", got)
	}
	// Its 90th percentile is 0.8 s, just inside this bucket.
	if got := *r.Arms[1].Values["deliver_100kb"].P90; got != 1.048576 {
		t.Errorf("the baseline's p90 is at most %v s", got)
	}
}

// everDiffers deals one kind of flows to two arms, and looks again and again.
func everDiffers(m measure, random *rand.Rand, draw func(*rand.Rand) float64, weight, alpha float64) bool {
	const looks, flowsPerLook = 100, 100
	var a, b sample
	for range looks {
		for range flowsPerLook {
			s, x := &b, draw(random)
			if random.Float64() < weight {
				s = &a
			}
			*s = sample{s.n + 1, s.sum + x, s.squares + x*x}
		}
		if min(a.n, b.n) >= leastFlows && m.judge(m.difference(evidence{strata: strata{{a, b}}}, alpha)) != NoDifference {
			return true
		}
	}
	return false
}

// Each measure gets the whole allowance here, with none of the slack that comes from sharing it.
func TestEqualArmsStayEqualHoweverOftenOneLooks(t *testing.T) {
	const trials, alpha = 400, 0.05
	draws := map[Unit]func(*rand.Rand) float64{
		Seconds: func(r *rand.Rand) float64 { return 4000 + 300*r.ExpFloat64() },
		Share:   func(r *rand.Rand) float64 { return math.Floor(r.Float64() + 0.01) },
		Segments: func(r *rand.Rand) float64 {
			return math.Floor(r.Float64()+0.5) * math.Floor(math.Pow(1-r.Float64(), -1/1.2))
		},
	}
	for unit, draw := range draws {
		for _, weight := range []float64{0.5, 0.05} {
			random, m, alarms := rand.New(rand.NewPCG(3, 4)), measure{Measure: Measure{Unit: unit}}, 0
			for range trials {
				if everDiffers(m, random, draw, weight, alpha) {
					alarms++
				}
			}
			if t.Logf("%s at weight %v: %d false findings in %d trials", unit, weight, alarms, trials); alarms > alpha*trials {
				t.Fail()
			}
		}
	}
}

func TestFewFlowsAreNotEnoughData(t *testing.T) {
	for _, flows := range []int{0, 1, leastFlows - 1} {
		c := run(flows, traffic{slower: 100, lossy: 1}, traffic{}).Comparisons[0]
		if c.Summary != string(NotEnoughData) || slices.ContainsFunc(c.Measures, func(r Result) bool { return r.Finding != NotEnoughData || r.Difference != nil }) {
			t.Errorf("with %d flows: %+v", flows, c)
		}
	}
	r := run(1000, traffic{lossy: 0.01}, traffic{lossy: 0.01})
	if got := r.result("retransmitted_segments").Finding; got != NotEnoughData {
		t.Errorf("ten flows that retransmitted give %q", got)
	}
}

func TestManyFlowsTooShortToTimeAreNotEnoughData(t *testing.T) {
	a, b := arm("a", 1), arm("b", 1)
	a.Counts = maps.Counts{"total.flows_started": 1e6, "total.flows_closed": 1e6}
	b.Counts = a.Counts
	if got := analyse(split(a, b), usual).Comparisons[0].Summary; got != string(NotEnoughData) {
		t.Errorf("got %q", got)
	}
}

func TestTheKernelsRoundingIsNoDifference(t *testing.T) {
	a, b := arm("a", 1), arm("b", 1)
	for range 1000 {
		addTime(a.Counts, "deliver_1mb", 1<<20)
		addTime(b.Counts, "deliver_1mb", 1<<20-1)
	}
	if got := analyse(split(a, b), usual).result("deliver_1mb"); got.Finding != NoDifference {
		t.Errorf("got %s, %+v", got.Finding, got.Difference)
	}
}

func TestTheReportSaysWhatItCannotKnow(t *testing.T) {
	kernels, retuned, gone, shy, base := arm("cubic", 90), arm("retuned", 1), arm("gone", 1), arm("shy", 1), arm("base", 2)
	kernels.Counts, kernels.Handed = nil, 900
	retuned.Changed = true
	gone.Counts, gone.Changed, gone.Missed = nil, true, 7
	shy.Counts["total.flows_started"], shy.Counts["action.first_window_withheld"] = 500, 400
	r := analyse(split(kernels, retuned, gone, shy, base), usual)
	if r.Baseline != "base" || len(r.Comparisons) != 4 || r.Arms[0].Flows != 900 || len(r.Arms[0].Values) != 0 {
		t.Errorf("got %+v", r)
	}
	notes := strings.Join(r.Notes, "\n")
	for _, want := range []string{
		"900 of the 900 connections that should have been timed were not",
		"retuned has changed within a period", "gone did not get 7", "shy withheld its larger first window on 80%",
	} {
		if !strings.Contains(notes, want) {
			t.Errorf("%q is missing from:\n%s", want, notes)
		}
	}
	if r := analyse(split(kernels, base), Options{Baseline: "cubic", Confidence: 0.95}); r.Comparisons[0].Summary != string(NotEnoughData) {
		t.Errorf("an arm was compared with one that has no figures: %+v", r.Comparisons)
	}
}

func TestWordsChooseTrials(t *testing.T) {
	https := split(arm("edge", 1), arm("calm", 1))
	https.Label = "https"
	trials := []period.Trial{auto.Period(split(arm("edge", 1), arm("base", 9))), auto.Period(https)}
	for words, want := range map[string]string{
		"": "1 https", "auto": "1 https", "edge": "1 https", "edge calm": "https", "1": "1",
		"egde": `did you mean "edge"?`, "calm base": "no one trial", "rest": "choose from",
	} {
		reports, err := Find(trials, strings.Fields(words), false, usual)
		var rules []string
		for _, r := range reports {
			rules = append(rules, r.Rule)
		}
		if got := strings.Join(rules, " "); got != want && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%q: got %q and %v, want %q", words, got, err, want)
		}
	}
	if _, err := Find(trials, nil, false, Options{Baseline: "clam", Confidence: 0.95}); err == nil || !strings.Contains(err.Error(), `"calm"`) {
		t.Errorf("a misspelt baseline: %v", err)
	}
}
