package main

import (
	"fmt"
	"strings"
)

const (
	labPaths = "--rate 100mbit --buffer 1bdp --rtt 25ms,50ms,100ms,200ms"
	draft01  = "hystartpp:mode=lss:low_cwnd=16"
)

func measureRFC9406(s *sheet) error {
	o, err := s.bench([]string{"classic", "hystartpp", "hystart", "cubic"}, 1, labPaths+" --size 30MB")
	if err != nil {
		return err
	}
	s.show(o.grid("RTT", score))

	own, classic := o.overall("hystartpp"), o.overall("classic")
	s.show(table{
		{"hystartpp against classic", "Published", "Here"},
		{"retransmitted", "50 % less", less(own.RetransmittedSegments, classic.RetransmittedSegments)},
		{"timeouts", "36 % less", fmt.Sprintf("%.0f against %.0f", own.Timeouts, classic.Timeouts)},
	})
	s.everywhere("hystartpp resends at most 0.65 of what classic does, at each RTT", o.paths(), 0.65,
		func(path string) float64 { return o.resent(path, "hystartpp") / max(o.resent(path, "classic"), 1) })
	s.everywhere("hystartpp is no slower than classic, at each RTT", o.paths(), noSlower, o.timeOver("hystartpp", "classic"))
	s.hystartAsCubic("at each RTT", o, o.paths())
	return nil
}

func measureIETF111(s *sheet) error {
	versions := []string{"classic", draft01, "hystartpp"}
	spike, err := s.bench(versions, 1, "--path spike --size 50MB")
	if err != nil {
		return err
	}
	againstClassic := func(cc string) string { return less(1/spike.seconds("spike", cc), 1/spike.seconds("spike", "classic")) }
	s.show(table{
		{"Goodput through a delay spike, against classic", "Published", "Here"},
		{"draft-01", "15 % less (100.4 against 118.5 MB/s)", againstClassic(draft01)},
		{"with Conservative Slow Start", "no figure", againstClassic("hystartpp")},
	})

	o, err := s.bench([]string{"classic", draft01, "hystartpp:css_rounds=1/2/3/5/8"}, 3,
		"--rate 100mbit --rtt 50ms --size 12MB --noise 5ms", "--swing", "20ms at 3Hz")
	if err != nil {
		return err
	}
	t := table{{"With jitter", "Time over the limit / segments resent"}}
	for _, r := range o.Results {
		t.add(strings.Replace(r.CC, draft01, "draft-01", 1), score(&r))
	}
	s.show(t)
	return nil
}
