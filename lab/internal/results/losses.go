package main

import (
	"fmt"
	"slices"
	"strings"

	"ssctl/internal/text/units"
	"ssctl/lab"
)

// gridOf writes a section that is one table.
func gridOf(corner string, cell func(*lab.Result) string) func(*sheet) error {
	return func(s *sheet) error {
		s.show(s.of("").grid(corner, cell))
		return nil
	}
}

func (f figure) at(o outcome, r *lab.Result) float64 { return f.of(o, []lab.Result{*r}) }

func rateKept(r *lab.Result) string { return units.Percent(1-rivalLoses.at(outcome{}, r)) + doubt(r) }

func writeCases(s *sheet) error {
	s.show(append(s.of("").grid("Case", timeCell), s.of("found").grid("", timeCell)[1:]...))
	s.show(s.of("standard").grid("Case", timeCell))
	return nil
}

func writeC4(s *sheet) error {
	o := s.of("")
	t := table{append([]string{"Case", "Its limit"}, o.ccs()...)}
	for _, path := range o.Paths {
		cells := o.across(path.Name, path.Name, func(r *lab.Result) string {
			return fmt.Sprintf("%.2f s%s / %.0f", ofTimeLimit.at(o, r)*path.TimeLimitSeconds, doubt(r), r.RetransmittedSegments.Median)
		})
		t.add(slices.Insert(cells, 1, fmt.Sprintf("%g s", path.TimeLimitSeconds))...)
	}
	s.show(t)
	return nil
}

func writeHunts(s *sheet) error {
	t := table{{"Congestion control", "Peer", "Cases", "Harmed", "Time over the peer's", "Segments resent", "By the peer"}}
	var commands []string
	for _, e := range s.experiments() {
		h := s.outcomes[e.name].hunt
		t.add(h.Ours, h.Peer, fmt.Sprint(h.Cases), fmt.Sprint(len(h.Harmed)), ratio(h.TimeRatio), fmt.Sprintf("%.0f", h.OursResent), fmt.Sprintf("%.0f", h.PeerResent))
		for _, finding := range h.Harmed {
			commands = append(commands, finding.Command+"  # "+finding.Harm)
		}
	}
	if s.show(t); len(commands) > 0 {
		s.say("These commands show the harm:\n\n```text\n%s\n```", strings.Join(commands, "\n"))
	}
	return nil
}

func writeHard(s *sheet) error {
	o, crowd := s.of(""), s.of("eight flows")
	t := o.grid("Path", score)
	t.add(o.across("rival: segments that it resent", "rival", func(r *lab.Result) string { return fmt.Sprintf("%.0f", rivalResent.at(o, r)) })...)
	t.add(crowd.across("eight flows", "clean", score)...)
	t.add(crowd.across("eight flows: Jain's index", "clean", func(r *lab.Result) string { return fmt.Sprintf("%.3f", 1/unfairness.at(crowd, r)) })...)
	s.show(t)
	return nil
}

func writeAvoidance(s *sheet) error {
	lossy, bulk := s.of("lossy"), s.of("bulk")
	s.show(table{append([]string{"Path"}, lossy.ccs()...), lossy.across("2 MB with 1 % loss", "clean", score)})
	t := table{append([]string{"Path"}, bulk.ccs()...)}
	for _, path := range bulk.paths() {
		if !slices.Contains(lab.PathNames(), path) {
			t.add(bulk.across("20 MB, "+path, path, score)...)
		}
	}
	t.add(bulk.totals("those, the core set and the hard set")...)
	t.add(s.of("web").totals("web traffic")...)
	s.show(t)
	return nil
}

func writeVerdicts(s *sheet) error {
	o, verdicts := s.of(""), []string{"early", "on_time", "overshoot", unknown}
	t := table{{"By the true BDP", "Called early", "On time", "An overshoot", "Unknown"}}
	for _, truth := range verdicts[:3] {
		cells := []string{strings.ReplaceAll(truth, "_", " ")}
		for _, verdict := range verdicts {
			exits, _ := count(func(run *lab.Run) bool {
				return exited(run) && run.Exit.TrueVerdict == truth && run.Exit.KernelVerdict == verdict
			}, o.Results...)
			cells = append(cells, fmt.Sprint(exits))
		}
		t.add(cells...)
	}
	s.show(t)
	s.say("Of all exits, %s got a wrong verdict, and %s got none.", units.Percent(wrongVerdicts.of(o, o.Results)), units.Percent(unknownVerdicts.of(o, o.Results)))
	return nil
}
