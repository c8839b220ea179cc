package main

import (
	"fmt"

	"ssctl/lab"
)

const (
	labPaths = "--rate 100mbit --buffer 1bdp --rtt 25ms,50ms,100ms,200ms"
	draft01  = "hystartpp:mode=lss:low_cwnd=16"
)

func measureRFC9406(s *sheet) error {
	o, err := s.bench([]string{"classic", "hystartpp", "hystart", "cubic"}, 3, labPaths+" --size 30MB")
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
	s.everywhere("hystartpp is no slower than classic, at each RTT", o.paths(), noSlower,
		func(path string) float64 { return o.seconds(path, "hystartpp") / o.seconds(path, "classic") })
	s.hystartAsCubic("at each RTT", o, o.paths())
	return nil
}

func measureIETF111(s *sheet) error {
	versions := []string{"classic", draft01, "hystartpp"}
	spike, err := s.bench(versions, 3, "--path spike --size 50MB")
	if err != nil {
		return err
	}
	againstClassic := func(cc string) string { return less(1/spike.seconds("spike", cc), 1/spike.seconds("spike", "classic")) }
	s.show(table{
		{"Goodput through a delay spike, against classic", "Published", "Here"},
		{"draft-01", "15 % less (100.4 against 118.5 MB/s)", againstClassic(draft01)},
		{"with Conservative Slow Start", "no figure", againstClassic("hystartpp")},
	})

	jitter := []string{"--swing", "20ms at 3Hz", "--noise", "5ms"}
	rounds := []string{"hystartpp:css_rounds=1/2/3/5/8"}
	const twoPaths = "--rate 100mbit --buffer 1bdp --rtt 50ms,100ms"
	for _, experiment := range []struct {
		title, flags string
		ccs, more    []string
	}{
		{"Without jitter", labPaths, versions, nil},
		{"With jitter", labPaths, versions, jitter},
		{"Varying `css_rounds`, without jitter", twoPaths, rounds, nil},
		{"Varying `css_rounds`, with jitter", twoPaths, rounds, jitter},
	} {
		o, err := s.bench(experiment.ccs, 3, experiment.flags+" --size 12MB", experiment.more...)
		if err != nil {
			return err
		}
		t := o.grid("RTT", func(r *lab.Result) string {
			return fmt.Sprintf("%.1f%s / %.0f", float64(o.Paths[0].SizeBytes)*8/1e6/r.Seconds.Median, doubt(r), r.RetransmittedSegments.Median)
		})
		for i, cc := range t[0] {
			if t[0][i] = swept(cc); cc == draft01 {
				t[0][i] = "draft-01"
			}
		}
		s.say("%s, as goodput in Mbit/s / segments resent:", experiment.title)
		s.show(t)
	}
	return nil
}
