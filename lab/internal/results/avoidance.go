package main

import (
	"slices"

	"ssctl/lab"
)

func measureAvoidance(s *sheet) error {
	name := s.candidate + ":avoidance=bbr"
	pair := []string{"bbr", name}
	lossy, err := s.bench([]string{"cubic", s.candidate, "bbr", name}, 3, "--path clean --loss 1% --size 2MB")
	if err != nil {
		return err
	}
	s.show(table{append([]string{"Path"}, lossy.ccs()...), lossy.across("2 MB with 1 % loss", "clean", score)})

	bulk, err := s.bench(pair, 3, pathsIn("long")+",core,hard")
	if err != nil {
		return err
	}
	web, err := s.visits(pair, "web", 100)
	if err != nil {
		return err
	}
	rival, err := s.bench(pair, 5, "--path rival")
	if err != nil {
		return err
	}
	t := table{append([]string{"Path"}, pair...)}
	for _, path := range bulk.paths() {
		if !slices.Contains(lab.PathNames(), path) {
			t.add(bulk.across("20 MB, "+path, path, score)...)
		}
	}
	t.add(bulk.totals("those, the core set and the hard set")...)
	t.add(web.totals("web traffic")...)
	s.show(t)

	s.everywhere(name+" takes at most 1.03 of bbr's time on every path", bulk.paths(), 1.03, bulk.timeOver(name, "bbr"))
	s.shareOf(name+" resends at most half of what bbr does over all", bulk.overall(name).RetransmittedSegments, bulk.overall("bbr").RetransmittedSegments, 0.5)
	s.atMost(name+" takes at most 0.9 of bbr's time on web", web.mean(name)/web.mean("bbr"), 0.9)
	s.gentlerThanBBR(name, rival)
	return nil
}
