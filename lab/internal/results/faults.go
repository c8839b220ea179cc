package main

import "ssctl/lab"

// checkFaults tries the ways in which a start-up can lose to the CUBIC that it replaces.
func checkFaults(s *sheet) error {
	for _, check := range []func() error{s.smallResponses, s.routesWindow, s.awkwardEvents, s.noise} {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

func (s *sheet) smallResponses() error {
	o, err := s.bench(append([]string{"cubic"}, algorithms()...), 3, pathsIn("small"))
	if err != nil {
		return err
	}
	for _, name := range algorithms() {
		s.everywhere(name+" takes at most 1.02 of cubic's time for small responses", o.paths(), 1.02, o.timeOver(name, "cubic"))
	}
	return nil
}

func (s *sheet) routesWindow() error {
	for _, window := range []string{":initcwnd=40", ":initcwnd=100"} {
		ccs := []string{"cubic" + window}
		for _, name := range withoutControls() {
			ccs = append(ccs, name+window)
		}
		o, err := s.bench(ccs, 3, "--rate 20mbit,50mbit --rtt 40ms --size 55kB,300kB")
		if err != nil {
			return err
		}
		for _, cc := range ccs[1:] {
			s.everywhere(cc+" takes at most 1.02 of the time of "+ccs[0], o.paths(), 1.02, o.timeOver(cc, ccs[0]))
		}
		own := s.candidate + window
		s.shareOf(own+" resends no more than "+ccs[0], o.overall(own).RetransmittedSegments, o.overall(ccs[0]).RetransmittedSegments, 1)
	}
	return nil
}

func (s *sheet) awkwardEvents() error {
	o, err := s.bench(mainCCs(), 3, pathsIn("awkward"))
	if err != nil {
		return err
	}
	name := s.candidate
	s.everywhere("no algorithm takes over 1.02 of cubic's time after a slow handshake", withoutControls(), 1.02,
		func(cc string) float64 { return o.timeOver(cc, "cubic")("slow handshake") })
	s.everywhere(name+" takes at most 1.1 of cubic's time when the link speeds up", o.pathsFrom("faster"), 1.1, o.timeOver(name, "cubic"))
	own, bbr := o.resent("stall", name), o.resent("stall", "bbr")
	s.goal(own < bbr, name+" resends less than bbr after one stall", "%.0f against %.0f", own, bbr)
	s.everywhere("one overshoot costs at most one recovery", []string{"hystartpp", "search"}, 1, func(cc string) float64 {
		return o.of("overshoot", cc).Stat(func(run *lab.Run) float64 { return float64(run.Recoveries) }).Median
	})
	return nil
}

func (s *sheet) noise() error {
	o, err := s.bench([]string{"bbr", s.candidate}, 10, "--path clean --noise 10ms")
	if err != nil {
		return err
	}
	s.atMost("with noise of a fifth of the RTT, "+s.candidate+"'s worst run is no slower than bbr's median",
		o.of("clean", s.candidate).Seconds.Worst/o.seconds("clean", "bbr"), noSlower)
	return nil
}
