package main

import (
	"fmt"
	"slices"
)

// freshSeed draws paths that no algorithm is to be tuned on.
const freshSeed = 7919

func measureRandom(s *sheet) error {
	paths := 100
	if s.quick {
		paths = 10
	}
	o, err := s.bench(slices.Concat(peers, withoutControls()), 1, fmt.Sprintf("--path random:%d --seed %d", paths, freshSeed))
	if err != nil {
		return err
	}
	const slack = 1.05
	overCubic := func(cc string) func(string) float64 {
		return func(path string) float64 { return o.seconds(path, cc) / o.seconds(path, "cubic") }
	}
	t := table{{"Start-up", "Time over the limit", "Segments resent", "Timeouts", "Paths over 1.05 of cubic's time", "Worst over cubic's"}}
	for _, sum := range o.Summary {
		slower, worst := 0, 0.0
		for _, path := range o.paths() {
			ratio := overCubic(sum.CC)(path)
			if worst = max(worst, ratio); ratio > slack {
				slower++
			}
		}
		t.add(sum.CC, fmt.Sprintf("%.2f", sum.LimitRatio), fmt.Sprintf("%.0f", sum.RetransmittedSegments),
			fmt.Sprintf("%.0f", sum.Timeouts), fmt.Sprintf("%d of %d", slower, paths), fmt.Sprintf("%.2f", worst))
	}
	s.show(t)

	name := s.candidate
	own, bbr := o.overall(name), o.overall("bbr")
	s.atMost(name+" takes at most 0.85 of bbr's time", own.LimitRatio/bbr.LimitRatio, 0.85)
	s.shareOf(name+" resends at most 15 % of what bbr does", own.RetransmittedSegments, bbr.RetransmittedSegments, 0.15)
	s.everywhere(name+" takes at most 1.05 of cubic's time on any path", o.paths(), slack, overCubic(name))
	return nil
}
