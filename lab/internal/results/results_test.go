package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"ssctl/lab"
)

func TestTheProjectsPagesHaveEveryMarker(t *testing.T) {
	o := options{root: "../../..", candidate: "glide"}
	if err := o.check(sections[:1]); err != nil {
		t.Error(err)
	}
	for _, one := range sections {
		b, err := readBlock(o.path(resultsPage), one.name)
		if err != nil || !strings.Contains(b.before, "\n## "+one.title+"\n") {
			t.Errorf("%s lacks its heading or its markers: %v", one.name, err)
		}
	}
}

func TestMeasuringOneSectionKeepsTheOthersAndTheirGoals(t *testing.T) {
	o := &options{root: t.TempDir()}
	page := o.path(resultsPage)
	const blank = "intro\n<!-- goals:start --><!-- goals:end -->\n<!-- core:start --><!-- core:end -->\n<!-- hard:start --><!-- hard:end -->\nend\n"
	if err := os.Mkdir(filepath.Dir(page), 0o700); err != nil || os.WriteFile(page, []byte(blank), 0o600) != nil {
		t.Fatal("cannot write the page")
	}
	publish := func(one section, text string, ratio float64) {
		s := &sheet{options: o, section: one}
		s.say("%s", text)
		s.atMost("goal "+text, ratio, 1)
		if err := s.publish(); err != nil {
			t.Fatal(err)
		}
	}
	publish(sections[0], "stale", 1)
	publish(sections[1], "kept", 1.5)
	publish(sections[0], "fresh", 1)

	written, _ := os.ReadFile(page)
	text := string(written)
	const goals = "1 of 2 goals are met.\n\n| Under | Goal | Measured | Result |\n|---|---|---|---|\n" +
		"| [Core set](#core-set) | goal fresh | 1.000 | met |\n| [Hard set](#hard-set) | goal kept | 1.500 | **missed** |\n"
	for _, want := range []string{"intro\n", goals, "core:start -->\nfresh\n", "hard:start -->\nkept\n", "\nend\n"} {
		if !strings.Contains(text, want) || strings.Contains(text, "stale") {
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
