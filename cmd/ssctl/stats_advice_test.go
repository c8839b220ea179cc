package main

import (
	"strings"
	"testing"

	"ssctl/maps"
	"ssctl/maps/summary"
)

func TestAdviceFollowsFromReasonsAndVerdictsTogether(t *testing.T) {
	for _, c := range []struct {
		algorithm string
		counts    maps.Counts
		want      string
	}{
		{"glide", maps.Counts{"outcome.loss.early": 9, "exit.loss": 99, "outcome.loss.unknown": 90}, "too few"},
		{"glide", maps.Counts{"total.closed_in_slow_start": 50}, "ssctl survey"},
		{"glide", maps.Counts{"outcome.loss.early": 60, "outcome.plateau.on_time": 40}, "60% of its judged exits are losses on a path that was not full, after which CUBIC and Reno stay slow and BBR does not; try 'ssctl set edge avoidance=bbr'"},
		{"glide", maps.Counts{"outcome.loss.early": 40, "outcome.plateau.on_time": 60}, "no change"},
		{"glide", maps.Counts{"outcome.loss.early": 60, "action.lone_loss": 70}, "no change"},
		{"glide", maps.Counts{"outcome.loss.early": 60, "total.handed_over": 1}, "under BBR"},
		{"glide", maps.Counts{"outcome.loss.overshoot": 60, "total.lossy_overshoots": 60}, "no change"},
		{"hystartpp", maps.Counts{"outcome.loss.overshoot": 60, "total.lossy_overshoots": 60}, "neither css_rounds"},
		{"hystartpp", maps.Counts{"outcome.delay.overshoot": 60}, "no change"},
		{"hystartpp", maps.Counts{"outcome.delay.early": 60}, "no change"},
		{"hystart", maps.Counts{"outcome.ack_train.early": 60}, "ssctl try glide"},
	} {
		if got := advise(summary.Reading{Name: "edge", Algorithm: c.algorithm, Counts: c.counts}.Summary()); !strings.Contains(got.Text, c.want) {
			t.Errorf("%s with %v: %s", c.algorithm, c.counts, got.Text)
		}
	}
}
