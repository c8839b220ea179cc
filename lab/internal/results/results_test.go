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

func TestMeasuringOneSectionKeepsTheOthersAndPutsNoGoalOnThePage(t *testing.T) {
	o := &options{root: t.TempDir()}
	page := o.path(resultsPage)
	const blank = "intro\n<!-- core:start --><!-- core:end -->\n<!-- hard:start --><!-- hard:end -->\nend\n"
	must.OK(t, os.Mkdir(filepath.Dir(page), 0o700))
	must.OK(t, os.WriteFile(page, []byte(blank), 0o600))
	var sheets []*sheet
	publish := func(name, text string, ratio float64) {
		s := &sheet{options: o, section: section{name: name, title: name}}
		sheets = append(sheets, s)
		s.say("%s", text)
		s.atMost("goal "+text, ratio, 1)
		must.OK(t, s.publish())
	}
	publish("core", "stale", 1)
	publish("hard", "kept", 1.5)
	publish("core", "fresh", 1)

	text := string(must.Get(os.ReadFile(page)))
	const goals = "MISSED  hard: goal kept: 1.500\nmet     core: goal fresh: 1.000\n1 of 2 goals are met.\n"
	if got := goalsText(sheets[1:]); got != goals {
		t.Errorf("the goals read:\n%s", got)
	}
	for _, want := range []string{"intro\n", "core:start -->\nfresh\n", "hard:start -->\nkept\n", "\nend\n"} {
		if !strings.Contains(text, want) || strings.Contains(text, "stale") || strings.Contains(text, "goal") {
			t.Errorf("want %q, and nothing stale, in:\n%s", want, text)
		}
	}
}

func TestAGoalIsMissedIfOnePathMissesIt(t *testing.T) {
	o := outcome{&lab.Comparison{Paths: []lab.PathInfo{{Name: "a"}, {Name: "b"}}}}
	add := func(path, cc string, seconds, resent float64) {
		o.Results = append(o.Results, lab.Result{Path: path, CC: cc, Seconds: lab.Stat{Median: seconds}, RetransmittedSegments: lab.Stat{Median: resent}})
	}
	add("a", "cubic", 4, 0)
	add("a", "bbr", 2, 50)
	add("a", "glide", 1, 0)
	add("b", "cubic", 4, 10)
	add("b", "bbr", 2, 5)
	add("b", "glide", 3, 7)

	s := &sheet{options: &options{candidate: "glide"}}
	s.noSlowerThanPeers("here", o)
	s.noMoreResent("both", o, o.paths(), peers...)
	s.noMoreResent("cubic", o, o.paths(), "cubic")
	s.shareOf("none", 1, 0, 0.5)
	want := []goal{
		{"glide is no slower than the better of cubic and bbr here", "1.500 (b)", false},
		{"both", "7 against 5 (b)", false},
		{"cubic", "no more on all 2", true},
		{"none", "1 against 0", false},
	}
	if diff := cmp.Diff(want, s.goals, cmp.AllowUnexported(goal{})); diff != "" {
		t.Error(diff)
	}
}

func TestThePathFilesCanBeRead(t *testing.T) {
	files := must.Get(filepath.Glob("paths/*.yaml"))
	if scenarios, err := lab.Scenarios(files, nil, 1); err != nil || len(scenarios) <= len(files) {
		t.Errorf("%d paths in %d files: %v", len(scenarios), len(files), err)
	}
}

func TestOneSlowVisitMissesTheGoal(t *testing.T) {
	o := outcome{&lab.Comparison{Paths: []lab.PathInfo{{Name: "a"}}}}
	for cc, seconds := range map[string][2]float64{"cubic": {1, 4}, "bbr": {4, 1}, "glide": {1, 1.1}} {
		o.Results = append(o.Results, lab.Result{Path: "a", CC: cc, Runs: []lab.Run{{Visits: []lab.Visit{{Seconds: seconds[0]}, {Seconds: seconds[1]}}}}})
	}
	s := &sheet{options: &options{candidate: "glide"}}
	if s.noSlowVisit(o); s.goals[0].met || s.goals[0].measured != "1.100 (a, visit 2)" {
		t.Errorf("got %+v", s.goals)
	}
}
