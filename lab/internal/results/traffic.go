package main

import (
	"fmt"
	"slices"

	"ssctl/lab"
)

func writeWeb(s *sheet) error {
	o := s.of("")
	t := table{{"Congestion control", "First visits", "Returns", "Up to 14 kB", "To 100 kB", "To 1 MB", "Larger", "Median", "95th percentile", "Worst visit over cubic's"}}
	for _, sum := range o.Summary {
		own := sum.Traffic
		cells := []string{sum.CC, ratio(own.FirstVisits.Mean), ratio(own.Returns.Mean)}
		for _, class := range own.BySize {
			cells = append(cells, ratio(class.Mean))
		}
		t.add(append(cells, ratio(own.Responses.Median), ratio(own.Responses.P95), ratio(own.Visits.Worst))...)
	}
	s.show(t)
	return s.trafficHeadline(o)
}

// ratio may be zero where there was nothing to measure.
func ratio(value float64) string {
	if value == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f", value)
}

// trafficHeadline writes the README's first table.
func (s *sheet) trafficHeadline(o outcome) error {
	t := table{{"Congestion control", "Time over the physical limit", "Bytes resent", "Visits over 5 % slower than under cubic"}}
	for _, sum := range slices.DeleteFunc(slices.Clone(o.Summary), func(sum lab.Summary) bool { return sum.CC == oracle }) {
		t.add(sum.CC, ratio(sum.Traffic.Responses.Mean), resentShare(sum.Traffic), fmt.Sprintf("%.1f %%", 100*sum.Traffic.SlowerVisits))
	}
	text := fmt.Sprintf("Web responses of measured sizes, over %d emulated paths with measured rates and round trips:\n\n%s\n"+
		"Time is the geometric mean over the responses that do not fit in one initial window, and 1.00 is the best possible.\n"+
		"`initcwnd` and `slow_start_after_idle` are the settings with which operators tune a server today.\n"+
		"[Results](%s#web-traffic) has the method, other traffic, and where each algorithm loses.", len(o.Paths), t.String(), resultsPage)
	return s.writeBlock(readme, trafficBlock, text)
}

func resentShare(t *lab.Traffic) string {
	return fmt.Sprintf("%.2f %%", 100*float64(t.RetransmittedBytes)/float64(max(t.Bytes, 1)))
}

// trafficTable has a row for each experiment.
func (s *sheet) trafficTable(corner string, names ...string) table {
	t := table{append([]string{corner}, s.of(names[0]).ccs()...)}
	for _, name := range names {
		cells := []string{name}
		for _, sum := range s.of(name).Summary {
			cells = append(cells, ratio(sum.Traffic.Responses.Mean)+" / "+resentShare(sum.Traffic))
		}
		t.add(cells...)
	}
	return t
}

func writeOtherTraffic(s *sheet) error {
	s.show(s.trafficTable("Traffic", "video", "pages", "api"))
	s.say("Responses of one size with pauses between them, at 50 Mbit/s and 40 ms, as time over the limit / segments resent:")
	s.show(s.of("pauses").grid("Responses", score))
	return nil
}

func writeBusy(s *sheet) error {
	s.show(s.trafficTable("Clients have", "prefixes", "one address", "one uplink"))
	return nil
}
