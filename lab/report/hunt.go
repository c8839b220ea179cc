package report

import (
	"fmt"

	"ssctl/lab"
	"ssctl/lab/internal/outcome"
)

// HuntConclusion says in plain words what a hunt found.
func HuntConclusion(h *lab.Findings) []string {
	sentences := []string{
		fmt.Sprintf("%s harmed %d of %d cases against %s; %d had looked suspect at first.", h.Ours, len(h.Harmed), h.Cases, h.Peer, h.Suspects),
		fmt.Sprintf("Over all cases it took %s of the time, and resent %s against %.0f.", ratio(h.TimeRatio), segments(h.OursResent), h.PeerResent),
	}
	if len(h.Unsettled) > 0 {
		sentences = append(sentences, fmt.Sprintf("The runs of %d more varied too much to settle them.", len(h.Unsettled)))
	}
	if h.Disturbed > h.Runs/20 {
		sentences = append(sentences, fmt.Sprintf("The machine fell behind in %d of %d runs, which can hide a harm. Try a quieter one.", h.Disturbed, h.Runs))
	}
	return sentences
}

// Harm says how a finding was harmed.
func Harm(f lab.Finding) string {
	peer, ours := &f.Results[0], &f.Results[1]
	where, figure := "In the median", func(s lab.Stat) float64 { return s.Median }
	if f.Harm == outcome.SlowestRuns || f.Harm == outcome.LossiestRuns {
		where, figure = "At the 90th percentile", func(s lab.Stat) float64 { return s.P90 }
	}
	return fmt.Sprintf("%s of %d runs, %s took %s against %s (%s times as long), and resent %s against %.0f.", where, len(ours.Runs), ours.CC,
		span(figure(ours.Seconds)), span(figure(peer.Seconds)), ratio(figure(ours.Seconds)/figure(peer.Seconds)),
		segments(figure(ours.RetransmittedSegments)), figure(peer.RetransmittedSegments))
}
