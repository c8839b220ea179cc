package main

import (
	"cmp"
	"fmt"

	"ssctl/lab"
)

func measureHard(s *sheet) error {
	o, err := s.bench(mainCCs(), 5, "--path hard,datacentre")
	if err != nil {
		return err
	}
	crowd, err := s.bench(mainCCs(), 3, "--path clean --flows 8")
	if err != nil {
		return err
	}
	rivalResent := func(r *lab.Result) float64 {
		return medianHarm(r, func(h *lab.Harm) float64 { return float64(h.RetransmittedSegments) })
	}
	fairness := func(r *lab.Result) float64 { return r.Stat(func(run *lab.Run) float64 { return run.Fairness }).Median }

	t := o.grid("Path", score)
	t.add(o.across("rival: segments that it resent", "rival", func(r *lab.Result) string { return fmt.Sprintf("%.0f", rivalResent(r)) })...)
	t.add(crowd.across("eight flows", "clean", score)...)
	t.add(crowd.across("eight flows: Jain's index", "clean", func(r *lab.Result) string { return fmt.Sprintf("%.3f", fairness(r)) })...)
	s.show(t)

	name, awkward := s.candidate, []string{"chatter", "reorder", "thin-acks"}
	s.everywhere(name+" is no slower than cubic on chatter, reorder and thin-acks", awkward, noSlower, o.timeOver(name, "cubic"))
	s.noMoreResent(name+" resends no more than cubic on those three", o, awkward, "cubic")
	s.shareOf(name+" resends at most 125 % of what cubic does on policer", o.resent("policer", name), o.resent("policer", "cubic"), 1.25)
	s.shareOf("a rival resends at most 20 % as much against "+name+" as against bbr", rivalResent(o.of("rival", name)), rivalResent(o.of("rival", "bbr")), 0.2)
	s.atMost("eight flows of "+name+" are no slower than cubic's", crowd.seconds("clean", name)/crowd.seconds("clean", "cubic"), noSlower)
	s.goal(crowd.resent("clean", name) <= 150, "eight flows of "+name+" resend at most 150 segments", "%.0f", crowd.resent("clean", name))
	own, cubic := fairness(crowd.of("clean", name)), fairness(crowd.of("clean", "cubic"))
	s.goal(own >= cubic, "eight flows of "+name+" are no less fair than cubic's", "%.3f against %.3f", own, cubic)
	return nil
}

// medianHarm reads zero for a run that was given up.
func medianHarm(r *lab.Result, figure func(*lab.Harm) float64) float64 {
	return r.Stat(func(run *lab.Run) float64 { return figure(cmp.Or(run.Rivals, &lab.Harm{})) }).Median
}
