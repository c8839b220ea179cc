package main

import (
	"fmt"
	"math"

	"ssctl/lab"
)

// beta is the share of its window that CUBIC keeps.
const beta = 0.7

func measureRapidStart(s *sheet) error {
	ccs := []string{"cubic", "bbr", "rapidstart"}
	t := table{append([]string{"2 MB at 100 Mbit/s and 100 ms"}, ccs...)}
	for _, buffers := range []string{"large", "stock"} {
		o, err := s.bench(ccs, 3, "--rate 100mbit --rtt 100ms --size 2MB --socket-buffers "+buffers)
		if err != nil {
			return err
		}
		t.add(o.across(buffers+" socket buffers", "custom", score)...)
		s.atMost("rapidstart takes at most 0.75 of cubic's time, with "+buffers+" socket buffers",
			o.seconds("custom", "rapidstart")/o.seconds("custom", "cubic"), 0.75)
	}
	s.show(t)
	return s.rapidStartsRecovery()
}

func (s *sheet) rapidStartsRecovery() error {
	o, err := s.bench([]string{"rapidstart"}, 3, "--path clean --buffer 0.25bdp,1bdp,4bdp --size 25MB")
	if err != nil {
		return err
	}
	t := table{{"Buffer", "β × (BDP + buffer)", "Window after the first recovery", "Most recoveries", "Most timeouts"}}
	off := map[string]float64{}
	for _, path := range o.Paths {
		r, aim := o.of(path.Name, "rapidstart"), beta*(path.BDPSegments+path.BufferSegments)
		window := r.Stat(func(run *lab.Run) float64 { return float64(run.WindowAfterRecovery) }).Median
		t.add(swept(path.Name), fmt.Sprintf("%.0f", aim), fmt.Sprintf("%.0f", window),
			fmt.Sprint(r.Stat(func(run *lab.Run) float64 { return float64(run.Recoveries) }).Worst), fmt.Sprint(r.Timeouts.Worst))
		off[path.Name] = math.Abs(window/aim - 1)
	}
	s.show(t)
	s.everywhere("after its first recovery, rapidstart's window is off β × (BDP + buffer) by a share of at most 0.15", o.paths(), 0.15,
		func(path string) float64 { return off[path] })
	troubled, runs := count(func(run *lab.Run) bool { return run.Recoveries != 1 || run.Timeouts > 0 }, o.Results...)
	s.goal(troubled == 0, "no timeout and no second recovery follows in that transfer", "in %d of %d runs", troubled, runs)
	return nil
}
