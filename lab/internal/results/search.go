package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"ssctl/lab"
)

// deepPaths have transfers that outlast SEARCH's slow start.
var deepPaths = []struct{ name, size string }{{"geo", "60MB"}, {"leo", "15MB"}, {"lte", "8MB"}}

var (
	onlySearch      = []string{"search"}
	shallowerDepths = []string{"2bdp", "4bdp", "5bdp", "6bdp", "8bdp"}
)

func timed(timing lab.Timing) func(*lab.Run) bool {
	return func(run *lab.Run) bool { return run.Exit != nil && run.Exit.Timing == timing }
}

func measureSearch(s *sheet) error {
	t := table{slices.Concat([]string{"Exits on time"}, shallowerDepths, []string{"10bdp", "Least buffer for 95 %"})}
	for _, path := range deepPaths {
		flags := fmt.Sprintf("--path %s --size %s --buffer ", path.name, path.size)
		shallower, err := s.bench(onlySearch, 3, flags+strings.Join(shallowerDepths, ","))
		if err != nil {
			return err
		}
		deep, err := s.bench(onlySearch, 20, flags+"10bdp")
		if err != nil {
			return err
		}
		cells, least := []string{path.name}, ""
		for i, r := range slices.Concat(shallower.Results, deep.Results) {
			onTime := count(&r, timed(lab.OnTime))
			cells = append(cells, fmt.Sprintf("%d of %d", onTime, len(r.Runs)))
			if 100*onTime < 95*len(r.Runs) {
				least = ""
			} else if least == "" {
				least = t[0][i+1]
			}
		}
		s.goal(least != "", "search leaves after capacity and before loss in 95 % of runs on "+path.name+", with 10 BDP of buffer", "%s", cells[len(cells)-1])
		t.add(append(cells, cmp.Or(least, "above 10bdp"))...)
	}
	s.show(t)
	if err := s.searchOnCleanPaths(); err != nil {
		return err
	}
	return s.searchOverGEO()
}

func (s *sheet) searchOnCleanPaths() error {
	o, err := s.bench(onlySearch, 3, "--rate 100mbit --rtt 10ms,50ms,100ms,200ms,360ms --size 20MB")
	if err != nil {
		return err
	}
	var early, runs int
	for _, r := range o.Results {
		early, runs = early+count(&r, timed(lab.Early)), runs+len(r.Runs)
	}
	s.goal(early == 0, "search never leaves early on a clean path, up to a BDP of 3,000 segments", "early in %d of %d runs", early, runs)
	return nil
}

func (s *sheet) searchOverGEO() error {
	o, err := s.bench([]string{"cubic", "bbr", "classic", "search"}, 2, "--path geo --size 60MB --buffer 10bdp")
	if err != nil {
		return err
	}
	t := table{{"Over geo with 10 BDP of buffer", "Seconds / segments resent", "search's time against it", "Published"}}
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
