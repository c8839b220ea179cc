package main

import "fmt"

func measureRandom(s *sheet) error {
	paths := s.draw(100)
	o, err := s.bench([]string{"cubic", "bbr", s.candidate}, 1, fmt.Sprintf("--path random:%d", paths))
	if err != nil {
		return err
	}
	const slack = 1.05
	t := table{{"Congestion control", "Time over the limit", "Segments resent", "Timeouts", "Paths over 1.05 of cubic's time", "Worst over cubic's"}}
	for _, sum := range o.Summary {
		slower, worst := 0, 0.0
		for _, path := range o.paths() {
			ratio := o.timeOver(sum.CC, "cubic")(path)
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
	s.everywhere(name+" takes at most 1.05 of cubic's time on any path", o.paths(), slack, o.timeOver(name, "cubic"))
	return nil
}
