package main

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"ssctl/lab"
)

// The peers as operators tune them.
const (
	tunedCubic     = "cubic:initcwnd=32"
	tunedIdleCubic = tunedCubic + ":slow_start_after_idle=off"
	tunedBBR       = "bbr:initcwnd=32"
)

var allPeers = []string{"cubic", tunedCubic, tunedIdleCubic, "bbr", tunedBBR}

// visits runs one kind of traffic over measured paths.
func (s *sheet) visits(ccs []string, kind string, paths int) (outcome, error) {
	return s.bench(ccs, 1, fmt.Sprintf("--path measured:%d --traffic %s", s.draw(paths), kind))
}

func (o outcome) mean(cc string) float64 { return o.overall(cc).Traffic.Responses.Mean }

func measureWeb(s *sheet) error {
	o, err := s.visits(slices.Concat(allPeers, withoutControls()), "web", 100)
	if err != nil {
		return err
	}
	t := table{{"Congestion control", "First visits", "Returns", "Up to 14 kB", "To 100 kB", "To 1 MB", "Larger", "Median", "95th percentile", "Worst visit over cubic's"}}
	for _, sum := range o.Summary {
		own := sum.Traffic
		cells := []string{sum.CC, figure(own.FirstVisits.Mean), figure(own.Returns.Mean)}
		for _, class := range own.BySize {
			cells = append(cells, figure(class.Mean))
		}
		t.add(append(cells, figure(own.Responses.Median), figure(own.Responses.P95), figure(own.Visits.Worst))...)
	}
	s.show(t)

	name := s.candidate
	s.atMost(name+" takes at most the time of "+tunedCubic, o.mean(name)/o.mean(tunedCubic), 1)
	s.shareOf(name+" resends at most a third of what "+tunedCubic+" does", o.overall(name).RetransmittedSegments, o.overall(tunedCubic).RetransmittedSegments, 1.0/3)
	s.atMost(name+" takes at most 1.10 of the limit", o.mean(name), 1.10)
	s.fastestOfAll("", o)
	s.noSlowVisit(o)
	s.atMost("hystartpp takes at most 1.02 of cubic's time", o.mean("hystartpp")/o.mean("cubic"), 1.02)
	return s.trafficHeadline(o)
}

// figure is for a ratio that is zero where there was nothing to measure.
func figure(ratio float64) string {
	if ratio == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f", ratio)
}

func (s *sheet) fastestOfAll(where string, o outcome) {
	s.everywhere(s.candidate+" is faster than every peer"+where, allPeers, 1, func(peer string) float64 { return o.mean(s.candidate) / o.mean(peer) })
}

func (s *sheet) noSlowVisit(o outcome) {
	ratios := map[string]float64{}
	for _, path := range o.paths() {
		visits := func(cc string) []lab.Visit { return o.of(path, cc).Runs[0].Visits }
		own := visits(s.candidate)
		if len(own) == 0 {
			ratios[path+", given up"] = math.Inf(1)
		}
		for _, peer := range peers {
			for i, theirs := range visits(peer)[:min(len(own), len(visits(peer)))] {
				name := fmt.Sprintf("%s, visit %d", path, i+1)
				ratios[name] = max(ratios[name], own[i].Seconds/theirs.Seconds)
			}
		}
	}
	s.everywhere(fmt.Sprintf("none of %s's %d visits takes over 1.05 of the better of cubic and bbr", s.candidate, len(ratios)),
		slices.Sorted(maps.Keys(ratios)), 1.05, func(visit string) float64 { return ratios[visit] })
}

// trafficHeadline writes the README's first table.
func (s *sheet) trafficHeadline(o outcome) error {
	t := table{{"Congestion control", "Time over the physical limit", "Bytes resent", "Visits over 5 % slower than under cubic"}}
	for _, sum := range o.Summary {
		t.add(sum.CC, figure(sum.Traffic.Responses.Mean), resentShare(sum.Traffic), fmt.Sprintf("%.1f %%", 100*sum.Traffic.SlowerVisits))
	}
	text := fmt.Sprintf("Web responses of measured sizes, over %d emulated paths with measured rates and round trips:\n\n%s\n"+
		"Time is the geometric mean over the responses that do not fit in one initial window, and 1.00 is the best possible.\n"+
		"`initcwnd` and `slow_start_after_idle` are the settings with which operators tune a server today.\n"+
		"[Results](%s#web-traffic) has the method, other traffic, and where each algorithm loses.", len(o.Paths), t.String(), resultsPage)
	return writeBlock(s.path(readme), trafficBlock, text)
}

func resentShare(t *lab.Traffic) string {
	return fmt.Sprintf("%.2f %%", 100*float64(t.RetransmittedBytes)/float64(max(t.Bytes, 1)))
}

func measureOtherTraffic(s *sheet) error {
	ccs, name := append(slices.Clone(allPeers), s.candidate), s.candidate
	t, kinds := table{append([]string{"Traffic"}, ccs...)}, map[string]outcome{}
	for _, kind := range []string{"video", "pages", "api"} {
		o, err := s.visits(ccs, kind, 20)
		if err != nil {
			return err
		}
		kinds[kind] = o
		cells := []string{kind}
		for _, sum := range o.Summary {
			cells = append(cells, figure(sum.Traffic.Responses.Mean)+" / "+resentShare(sum.Traffic))
		}
		t.add(cells...)
	}
	s.show(t)
	paused, err := s.bench(ccs, 1, pathsIn("pauses"))
	if err != nil {
		return err
	}
	s.say("Responses of one size with pauses between them, at 50 Mbit/s and 40 ms, as time over the limit / segments resent:")
	s.show(paused.grid("Responses", score))

	for where, o := range map[string]outcome{"on video": kinds["video"], "after pauses": paused} {
		own, bbr := o.overall(name), o.overall("bbr")
		s.atMost(name+" takes at most 0.92 of bbr's time "+where, own.LimitRatio/bbr.LimitRatio, 0.92)
		s.shareOf(name+" resends at most a tenth of what bbr does "+where, own.RetransmittedSegments, bbr.RetransmittedSegments, 0.1)
	}
	s.fastestOfAll(" on pages", kinds["pages"])
	return nil
}
