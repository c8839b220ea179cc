package main

import "fmt"

func writeCore(s *sheet) error {
	s.show(s.of("").grid("Path", score))
	return s.headline(s.of(""))
}

// headline writes the README's picture and second table.
func (s *sheet) headline(o outcome) error {
	const path = "leo"
	if err := s.savePicture("headline", o.picture(path, "cubic", "bbr", s.candidate)); err != nil {
		return err
	}
	t := table{{"Congestion control", "Time over the physical limit", "Time over cubic's", "Segments resent"}}
	for _, cc := range s.named(peers.and(ours...)) {
		sum := o.overall(cc)
		t.add(cc, fmt.Sprintf("%.2f", sum.LimitRatio), fmt.Sprintf("%.2f", sum.LimitRatio/o.overall("cubic").LimitRatio),
			fmt.Sprintf("%.0f", sum.RetransmittedSegments))
	}
	text := fmt.Sprintf("One cold transfer of megabytes over each of %d emulated paths, with large socket buffers:\n\n%s\n"+
		"Times are the geometric mean over [the paths](%s#core-set), and segments are their sum.\n\n"+
		"![The windows of cubic, bbr and %s over an emulated satellite link](%s/headline.svg)", len(o.Paths), t.String(), resultsPage, s.candidate, pictures)
	return s.writeBlock(readme, headlineBlock, text)
}
