package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"ssctl/internal/testing/must"
	"ssctl/lab"
)

func TestTheProjectsPagesHaveEveryMarker(t *testing.T) {
	o := options{root: "../../..", candidate: "glide"}
	if err := o.check(slices.DeleteFunc(slices.Clone(sections), func(s section) bool { return s.name == "traces" })); err != nil {
		t.Error(err)
	}
	for _, one := range sections {
		b, err := readBlock(o.path(resultsPage), one.name)
		if one.title != "" && (err != nil || !strings.Contains(b.before, "## "+one.title+"\n")) {
			t.Errorf("%s lacks its heading or its markers: %v", one.name, err)
		}
	}
}

func TestMeasuringOneSectionKeepsTheOthers(t *testing.T) {
	o := &options{root: t.TempDir()}
	page := o.path(resultsPage)
	const blank = "intro\n<!-- core:start --><!-- core:end -->\n<!-- hard:start --><!-- hard:end -->\nend\n"
	must.OK(t, os.Mkdir(filepath.Dir(page), 0o700))
	must.OK(t, os.WriteFile(page, []byte(blank), 0o600))
	for _, step := range [][2]string{{"core", "stale"}, {"hard", "kept"}, {"core", "fresh"}} {
		s := &sheet{options: o, section: section{name: step[0], title: step[0]}}
		s.say("%s", step[1])
		must.OK(t, s.publish())
	}
	text := string(must.Get(os.ReadFile(page)))
	for _, want := range []string{"intro\n", "core:start -->\nfresh\n", "hard:start -->\nkept\n", "\nend\n"} {
		if !strings.Contains(text, want) || strings.Contains(text, "stale") {
			t.Errorf("want %q, and nothing stale, in:\n%s", want, text)
		}
	}
}

// judged has glide take these times on path b, where bbr takes 2 s. On path a it is twice as fast as bbr.
func judged(o *options, times ...float64) *sheet {
	c := &lab.Comparison{Paths: []lab.PathInfo{{Name: "a"}, {Name: "b"}}}
	add := func(path, cc string, resent int64, seconds func(round int) float64) {
		r := lab.Result{Path: path, CC: cc}
		for round := range times {
			r.Runs = append(r.Runs, lab.Run{Seconds: seconds(round), RetransmittedSegments: resent})
		}
		c.Results = append(c.Results, r)
	}
	always := func(seconds float64) func(int) float64 { return func(int) float64 { return seconds } }
	add("a", cubic, 0, always(4))
	add("a", bbr, 50, always(2))
	add("a", glide, 0, always(1))
	add("b", cubic, 10, always(4))
	add("b", bbr, 5, always(2))
	add("b", glide, 7, func(round int) float64 { return times[round] })
	s := &sheet{options: o, section: section{name: "x"}, outcomes: map[string]outcome{"x": {Comparison: c}}}
	s.judge([]goal{
		{"x", "", justGlide, took, onEach, 1, peers},
		{"x", "", justGlide, took, inAll, 1, justBBR},
		{"x", "", justGlide, resent, onEach, 1, peers},
		{"x", "a", justGlide, resent, inAll, 0, alone},
		{"x", "c", justGlide, resent, inAll, 0, alone},
	})
	return s
}

func TestAGoalIsMissedIfOnePathMissesIt(t *testing.T) {
	const want = `MISSED  x: glide: time over the least of cubic, bbr on each, at most 1: 1.500 (b)
met     x: glide: time over bbr's in all, at most 1: 0.866
MISSED  x: glide: segments resent over the least of cubic, bbr on each, at most 1: 1.400 (b)
met     x: glide: segments resent in all of /a/, at most 0: 0.000
MISSED  x: glide: segments resent in all of /c/, at most 0: no path matches
2 of 5 goals are met.
`
	if diff := cmp.Diff(want, goalsText([]*sheet{judged(&options{candidate: glide}, 3)})); diff != "" {
		t.Error(diff)
	}
	if page := judged(&options{candidate: glide}, 3).missedGoals(); !strings.Contains(page, "3 of our 5") || !strings.Contains(page, "1.500 (b)") || strings.Contains(page, "0.866") {
		t.Errorf("the page says:\n%s", page)
	}
}

func TestAFigureFailsOnlyIfItIsWorseBeyondItsNoise(t *testing.T) {
	o := &options{root: t.TempDir(), candidate: glide, accept: true}
	must.OK(t, os.MkdirAll(filepath.Dir(o.path(acceptedFile)), 0o700))
	_, err := judged(o, 3, 3, 3).keep()
	must.OK(t, err)
	o.accept = false
	for times, want := range map[[3]float64]bool{{3, 3, 3}: false, {2, 2, 2}: false, {3.05, 3.05, 3.05}: false, {3.3, 3.3, 3.3}: true, {2.5, 3.3, 4}: false} {
		if worse, _ := judged(o, times[:]...).keep(); (worse != nil) != want || want && !strings.Contains(worse.Error(), "cubic, bbr: b: 1.65, and was 1.5") {
			t.Errorf("%v: %v", times, worse)
		}
	}
}

// A slip in the table would otherwise show only after an hour of measuring.
func TestEveryGoalNamesWhatItsExperimentRuns(t *testing.T) {
	t.Chdir("../../..")
	for _, e := range experiments {
		if !slices.ContainsFunc(sections, func(s section) bool { return s.name == sectionOf(e.name) }) {
			t.Errorf("%s belongs to no section", e.name)
		}
	}
	for _, g := range goals {
		i := slices.IndexFunc(experiments, func(e experiment) bool { return e.name == g.experiment })
		if i < 0 || slices.ContainsFunc(g.ccs.and(g.peers...), func(cc string) bool { return !slices.Contains(experiments[i].ccs, cc) }) {
			t.Errorf("%s is not measured", g.subject(g.ccs[0]))
		} else if g.paths != "" && len(g.matching(pathsOf(experiments[i]))) == 0 {
			t.Errorf("%s has no path like /%s/", g.experiment, g.paths)
		}
	}
}

func pathsOf(e experiment) outcome {
	flags, o := map[string]string{}, outcome{Comparison: &lab.Comparison{}}
	for pair := range slices.Chunk(strings.Fields(e.flags), 2) {
		flags[strings.TrimPrefix(pair[0], "--")] = pair[1]
	}
	selectors := strings.Split(flags["path"], ",")
	delete(flags, "path")
	for _, s := range must.Get(lab.Scenarios(selectors, flags, 1)) {
		o.Paths = append(o.Paths, lab.PathInfo{Name: s.Name})
	}
	return o
}

func TestThePathFilesCanBeRead(t *testing.T) {
	files := must.Get(filepath.Glob("paths/*.yaml"))
	if scenarios, err := lab.Scenarios(files, nil, 1); err != nil || len(scenarios) <= len(files) {
		t.Errorf("%d paths in %d files: %v", len(scenarios), len(files), err)
	}
}

func TestOneSlowVisitMissesTheGoal(t *testing.T) {
	o := outcome{Comparison: &lab.Comparison{}}
	for cc, seconds := range map[string][2]float64{cubic: {1, 4}, bbr: {4, 1}, glide: {1, 1.1}} {
		o.Results = append(o.Results, lab.Result{Path: "a", CC: cc, Runs: []lab.Run{{Seconds: 5, Visits: []lab.Visit{{Seconds: seconds[0]}, {Seconds: seconds[1]}}}}})
	}
	if got := slowestOverPeers(o, o.of("a", glide)); got != 1.1 {
		t.Errorf("got %v", got)
	}
}
