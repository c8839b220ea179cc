package main

import (
	"fmt"
	"strings"

	"ssctl/lab"
)

// deepPaths have transfers that outlast SEARCH's slow start.
var deepPaths = []struct{ name, size string }{{"geo", "60MB"}, {"leo", "15MB"}, {"lte", "8MB"}}

var onlySearch = []string{"search"}

func timed(timing lab.Timing) func(*lab.Run) bool {
	return func(run *lab.Run) bool { return run.Exit != nil && run.Exit.Timing == timing }
}

func measureSearch(s *sheet) error {
	depths := []string{"4bdp", "6bdp", "8bdp", "10bdp"}
	t := table{append([]string{"Exits on time"}, depths...)}
	for _, path := range deepPaths {
		o, err := s.bench(onlySearch, 4, fmt.Sprintf("--path %s --size %s --buffer %s", path.name, path.size, strings.Join(depths, ",")))
		if err != nil {
			return err
		}
		cells, onTime := []string{path.name}, false
		for _, r := range o.Results {
			passed, runs := count(timed(lab.OnTime), r)
			cells, onTime = append(cells, fmt.Sprintf("%d of %d", passed, runs)), passed == runs
		}
		s.goal(onTime, "search leaves after capacity and before loss in every run on "+path.name+", with 10 BDP of buffer", "%s", cells[len(cells)-1])
		t.add(cells...)
	}
	s.show(t)
	if err := s.searchOnCleanPaths(); err != nil {
		return err
	}
	return s.searchOverGEO()
}

func (s *sheet) searchOnCleanPaths() error {
	o, err := s.bench(onlySearch, 1, "--rate 100mbit --rtt 10ms,50ms,100ms,200ms,360ms --size 20MB")
	if err != nil {
		return err
	}
	early, runs := count(timed(lab.Early), o.Results...)
	s.goal(early == 0, "search never leaves early on a clean path, up to a BDP of 3,000 segments", "early in %d of %d runs", early, runs)
	return nil
}

func (s *sheet) searchOverGEO() error {
	o, err := s.bench([]string{"cubic", "bbr", "classic", "search"}, 1, "--path geo --size 60MB --buffer 10bdp")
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
