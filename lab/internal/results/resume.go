package main

import (
	"fmt"
	"slices"

	"ssctl/lab"
)

const resuming = ":resume=on"

func retreated(run *lab.Run) bool {
	return slices.ContainsFunc(run.Phases, func(phase lab.Phase) bool { return phase.Name == "retreat" })
}

func measureResume(s *sheet) error {
	var ccs []string
	for _, name := range withoutControls() {
		ccs = append(ccs, name+resuming)
	}
	same, err := s.bench(ccs, 1, "--path geo --repeat")
	if err != nil {
		return err
	}
	slower, err := s.bench(ccs, 1, "--path geo --repeat-rate 5mbit --repeat-buffer 2bdp")
	if err != nil {
		return err
	}
	t := table{{"Over geo", "First transfer", "Second", "A second at a tenth of the rate", "Retreated", "Most timeouts"}}
	gain := map[string]float64{}
	for _, name := range withoutControls() {
		again, fallen := same.of("geo", name+resuming), slower.of("geo", name+resuming)
		first := again.Stat(func(run *lab.Run) float64 { return run.FirstTransferSeconds }).Median
		retreats, runs := count(retreated, *fallen)
		t.add(name, fmt.Sprintf("%.1f s", first), fmt.Sprintf("%.1f s%s", again.Seconds.Median, doubt(again)),
			fmt.Sprintf("%.1f s%s", fallen.Seconds.Median, doubt(fallen)),
			fmt.Sprintf("%d of %d", retreats, runs), fmt.Sprint(fallen.Timeouts.Worst))
		gain[name] = again.Seconds.Median / first
	}
	s.show(t)
	s.everywhere("a second transfer over geo takes at most 0.7 of the first one's time", withoutControls(), 0.7, func(name string) float64 { return gain[name] })
	safe, runs := count(func(run *lab.Run) bool { return retreated(run) && run.Timeouts == 0 }, slower.Results...)
	s.goal(safe == runs, "if the rate has fallen to a tenth, it retreats with no timeout", "in %d of %d runs", safe, runs)

	core, err := s.bench([]string{s.candidate + resuming}, 1, "--path core --repeat")
	if err != nil {
		return err
	}
	s.show(append(core.grid("Second transfer", score), core.totals("geometric mean / sum")))
	s.atMost(s.candidate+"'s second transfer takes at most 1.25 of the limit, over the core set", core.Summary[0].LimitRatio, 1.25)
	return nil
}
