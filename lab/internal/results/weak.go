package main

import (
	"fmt"

	"ssctl/internal/text/units"
	"ssctl/lab"
)

func measureWeak(s *sheet) error {
	name := s.candidate
	o, err := s.bench([]string{"cubic", tunedCubic, "bbr", name}, 3, pathsIn("weak"))
	if err != nil {
		return err
	}
	s.show(o.grid("Path", func(r *lab.Result) string {
		return fmt.Sprintf("%.2f s%s / %.0f", r.Seconds.Median, doubt(r), r.RetransmittedSegments.Median)
	}))
	s.everywhere(name+" takes at most 1.1 of cubic's time on each", o.paths(), 1.1, o.timeOver(name, "cubic"))
	for where, start := range map[string]string{"over all": "", "behind policers": "policed", "behind shapers": "shaped"} {
		var own, cubic float64
		for _, path := range o.pathsFrom(start) {
			own, cubic = own+o.resent(path, name), cubic+o.resent(path, "cubic")
		}
		s.shareOf(name+" resends at most 125 % of what cubic does "+where, own, cubic, 1.25)
	}
	return nil
}

func rateKept(r *lab.Result) float64 {
	return medianHarm(r, func(h *lab.Harm) float64 { return h.RateShare })
}

func measureRivals(s *sheet) error {
	o, err := s.bench([]string{"cubic", "bbr", s.candidate}, 5, pathsIn("rivals"))
	if err != nil {
		return err
	}
	s.show(o.grid("Running flow, queue", func(r *lab.Result) string { return units.Percent(rateKept(r)) + doubt(r) }))
	s.gentlerThanBBR(s.candidate, o)
	return nil
}

func (s *sheet) gentlerThanBBR(cc string, o outcome) {
	s.everywhere("a running flow's rate beside bbr is at most its rate beside "+cc, o.paths(), noSlower,
		func(path string) float64 { return rateKept(o.of(path, "bbr")) / rateKept(o.of(path, cc)) })
}
