package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"ssctl/lab"
)

func measureCore(s *sheet) error {
	o, err := s.bench(everyCC(), 3, "--path core")
	if err != nil {
		return err
	}
	s.show(o.grid("Path", score))
	s.candidateOnCore(o)

	jittery := []string{"leo", "spike"}
	s.everywhere("hystartpp takes at most 0.6 of cubic's time on leo and spike", jittery, 0.6, o.timeOver("hystartpp", "cubic"))
	s.hystartAsCubic("on leo and spike", o, jittery)
	s.judgeExits(o)
	return s.headline(o)
}

func (s *sheet) candidateOnCore(o outcome) {
	name := s.candidate
	own, bbr := o.overall(name), o.overall("bbr")
	s.atMost(name+" takes at most 0.80 of bbr's time", own.LimitRatio/bbr.LimitRatio, 0.80)
	s.atMost(name+" takes at most 0.52 of cubic's time", own.LimitRatio/o.overall("cubic").LimitRatio, 0.52)
	s.goal(own.LimitRatio < 1.355 && own.RetransmittedSegments == 0, name+" takes at most 1.35 of the limit, and resends nothing",
		"%.3f, and %.0f segments", own.LimitRatio, own.RetransmittedSegments)
	s.noSlowerThanPeers("on any path", o)
	s.shareOf(name+" resends at most 5 % of what bbr does", own.RetransmittedSegments, bbr.RetransmittedSegments, 0.05)
	s.noMoreResent(name+" resends no more than cubic on any path", o, o.paths(), "cubic")
}

func (s *sheet) noSlowerThanPeers(where string, o outcome) {
	s.everywhere(s.candidate+" is no slower than the better of cubic and bbr "+where, o.paths(), noSlower, func(path string) float64 {
		return o.seconds(path, s.candidate) / min(o.seconds(path, "cubic"), o.seconds(path, "bbr"))
	})
}

func (s *sheet) hystartAsCubic(where string, o outcome, paths []string) {
	ratio := o.timeOver("hystart", "cubic")
	apart := func(path string) float64 { return math.Abs(ratio(path) - 1) }
	worst := slices.MaxFunc(paths, func(a, b string) int { return cmp.Compare(apart(a), apart(b)) })
	s.goal(apart(worst) <= 0.1, "hystart's time is within 10 % of cubic's "+where, "at worst %.3f (%s)", ratio(worst), swept(worst))
}

// judgeExits checks what ssctl's algorithms said of themselves against what the lab knows.
func (s *sheet) judgeExits(o outcome) {
	ours := slices.DeleteFunc(slices.Clone(o.Results), func(r lab.Result) bool { return slices.Contains(peers, r.CC) })
	fired, runs := count(func(run *lab.Run) bool { return run.KernelHyStarts > 0 }, ours...)
	judged, _ := count(func(run *lab.Run) bool { return run.Exit != nil && run.Exit.KernelVerdict != "unknown" }, ours...)
	right, _ := count(func(run *lab.Run) bool { return run.Exit != nil && run.Exit.KernelVerdict == run.Exit.TrueVerdict }, ours...)
	s.goal(fired == 0, "the kernel's own HyStart never fires under one of ssctl's algorithms", "in %d of %d runs", fired, runs)
	s.goal(judged > 0 && 10*right >= 9*judged, "an exit's verdict agrees with the true BDP in at least 90 % of the runs that get one",
		"%d of %d", right, judged)
}

// headline writes the README's picture and second table.
func (s *sheet) headline(o outcome) error {
	const path = "leo"
	if err := s.savePicture("headline", o.picture(path, "cubic", "bbr", s.candidate)); err != nil {
		return err
	}
	t := table{{"Congestion control", "Time over the physical limit", "Time over cubic's", "Segments resent"}}
	for _, cc := range mainCCs() {
		sum := o.overall(cc)
		t.add(cc, fmt.Sprintf("%.2f", sum.LimitRatio), fmt.Sprintf("%.2f", sum.LimitRatio/o.overall("cubic").LimitRatio),
			fmt.Sprintf("%.0f", sum.RetransmittedSegments))
	}
	text := fmt.Sprintf("One cold transfer of megabytes over each of %d emulated paths, with large socket buffers:\n\n%s\n"+
		"Times are the geometric mean over [the paths](%s#core-set), and segments are their sum.\n\n"+
		"![The windows of cubic, bbr and %s over an emulated satellite link](%s/headline.svg)", len(o.Paths), t.String(), resultsPage, s.candidate, pictures)
	return writeBlock(s.path(readme), headlineBlock, text)
}
