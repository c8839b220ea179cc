package main

import (
	"fmt"
	"strings"

	"ssctl/lab"
)

func writeRFC9406(s *sheet) error {
	o := s.of("")
	s.show(o.grid("RTT", score))
	own, classic := o.overall("hystartpp"), o.overall("classic")
	s.show(table{
		{"hystartpp against classic", "Published", "Here"},
		{"retransmitted", "50 % less", less(own.RetransmittedSegments, classic.RetransmittedSegments)},
		{"timeouts", "36 % less", fmt.Sprintf("%.0f against %.0f", own.Timeouts, classic.Timeouts)},
	})
	return nil
}

func writeIETF111(s *sheet) error {
	spike := s.of("spike")
	againstClassic := func(cc string) string { return less(1/spike.seconds("spike", cc), 1/spike.seconds("spike", "classic")) }
	s.show(table{
		{"Goodput through a delay spike, against classic", "Published", "Here"},
		{"draft-01", "15 % less (100.4 against 118.5 MB/s)", againstClassic(draft01)},
		{"with Conservative Slow Start", "no figure", againstClassic("hystartpp")},
	})
	t := table{{"With jitter", "Time over the limit / segments resent"}}
	for _, r := range s.of("jitter").Results {
		t.add(strings.Replace(r.CC, draft01, "draft-01", 1), score(&r))
	}
	s.show(t)
	return nil
}

func writeSearch(s *sheet) error {
	t := table{{"Exits on time", "4bdp", "6bdp", "8bdp", "10bdp"}}
	for _, path := range []string{"geo", "leo", "lte"} {
		cells := []string{path}
		for _, r := range s.of(path).Results {
			passed, runs := count(timed(lab.OnTime), r)
			cells = append(cells, fmt.Sprintf("%d of %d", passed, runs))
		}
		t.add(cells...)
	}
	s.show(t)

	o := s.of("against others")
	t = table{{"Over geo with 10 BDP of buffer", "Seconds / segments resent", "search's time against it", "Published"}}
	for _, cc := range o.ccs() {
		against, published := less(o.seconds("geo", "search"), o.seconds("geo", cc)), ""
		if cc == "search" {
			against, published = "", "up to 14 % less than the draft's baseline"
		}
		t.add(cc, fmt.Sprintf("%.1f%s / %.0f", o.seconds("geo", cc), doubt(o.of("geo", cc)), o.resent("geo", cc)), against, published)
	}
	s.show(t)
	return nil
}

// landing is the window that Rapid Start aims at, with the share that CUBIC keeps.
func landing(path lab.PathInfo) float64 {
	const beta = 0.7
	return beta * (path.BDPSegments + path.BufferSegments)
}

func windowAfterRecovery(r *lab.Result) float64 {
	return r.Stat(func(run *lab.Run) float64 { return float64(run.WindowAfterRecovery) }).Median
}

func writeRapidStart(s *sheet) error {
	t := table{append([]string{"2 MB at 100 Mbit/s and 100 ms"}, s.of("large").ccs()...)}
	for _, buffers := range []string{"large", "stock"} {
		t.add(s.of(buffers).across(buffers+" socket buffers", "custom", score)...)
	}
	s.show(t)

	o := s.of("recovery")
	t = table{{"Buffer", "β × (BDP + buffer)", "Window after the first recovery", "Most recoveries", "Most timeouts"}}
	for _, r := range o.Results {
		t.add(swept(r.Path), fmt.Sprintf("%.0f", landing(o.path(r.Path))), fmt.Sprintf("%.0f", windowAfterRecovery(&r)),
			fmt.Sprint(r.Stat(func(run *lab.Run) float64 { return float64(run.Recoveries) }).Worst), fmt.Sprint(r.Timeouts.Worst))
	}
	s.show(t)
	return nil
}

func writeResume(s *sheet) error {
	t := table{{"Over geo", "First transfer", "Second", "A second at a tenth of the rate", "Retreated", "Most timeouts"}}
	for _, again := range s.of("same").Results {
		fallen := s.of("slower").of("geo", again.CC)
		first := again.Stat(func(run *lab.Run) float64 { return run.FirstTransferSeconds }).Median
		retreats, runs := count(retreated, *fallen)
		t.add(strings.TrimSuffix(again.CC, resuming), fmt.Sprintf("%.1f s", first), fmt.Sprintf("%.1f s%s", again.Seconds.Median, doubt(&again)),
			fmt.Sprintf("%.1f s%s", fallen.Seconds.Median, doubt(fallen)), fmt.Sprintf("%d of %d", retreats, runs), fmt.Sprint(fallen.Timeouts.Worst))
	}
	s.show(t)
	core := s.of("core")
	s.show(append(core.grid("Second transfer", score), core.totals("geometric mean / sum")))
	return nil
}
