package main

import (
	"fmt"

	"ssctl/maps/summary"
)

// leastExits is how many it takes to say anything about them.
const leastExits = 10

// advice is what follows from one congestion control's counts. Each change that it can name is
// followed on an emulated path in stats_advice_soak_test.go, and has to help there.
type advice struct {
	Text string `json:"text"`
	// Set is a parameter's new value, and Algorithm another to try. At most one is given.
	Set       string `json:"set,omitempty"`
	Algorithm string `json:"algorithm,omitempty"`
}

type statsDocument struct {
	summary.Summary
	Advice advice `json:"advice"`
}

func advise(s summary.Summary) advice {
	exits, closed := summary.Sum(s.Exits), s.Totals["closed_in_slow_start"]
	judged := summary.Sum(s.Outcomes)
	for reason := range s.Exits {
		judged -= s.Outcomes[reason+".unknown"]
	}
	switch {
	case handsOver(s):
		return advice{Text: "its flows go on under BBR, so these counts miss what their exits cost; a trial measures whole flows"}
	case judged >= leastExits:
		return adviseOnExits(s, judged)
	case closed >= leastExits && closed > exits:
		return advice{Text: "most flows close before they leave slow start; 'ssctl survey' shows what a faster start could save them"}
	default:
		return advice{Text: "too few exits have a verdict yet to advise anything"}
	}
}

func adviseOnExits(s summary.Summary, judged uint64) advice {
	// most begins a sentence, if the count is at least half of the judged exits.
	most := func(count uint64) (string, bool) {
		return wholePercent(float64(count)/float64(judged)) + " of its judged exits", 2*count >= judged
	}
	set := func(finding, assignment string) advice {
		return advice{Text: fmt.Sprintf("%s; try 'ssctl set %s %s'", finding, s.CC, assignment), Set: assignment}
	}
	tryGlide := func(finding string) advice {
		return advice{Text: finding + "; 'ssctl try glide' shows whether glide does better here", Algorithm: "glide"}
	}
	// After a lone loss glide goes on by itself, and is quicker than BBR would be.
	early := s.Outcomes["loss.early"]
	if these, are := most(early - min(early, s.Actions["lone_loss"])); are {
		return set(these+" are losses on a path that was not full, after which CUBIC and Reno stay slow and BBR does not", "avoidance=bbr")
	}
	if these, are := most(s.Outcomes["delay.early"] + s.Outcomes["ack_train.early"]); are && s.Algorithm == "hystart" {
		return tryGlide(these + " are early, on delays that were no queue of its own")
	}
	if these, are := most(s.Totals["lossy_overshoots"]); are && s.Algorithm == "hystartpp" {
		return tryGlide(these + " overshoot into loss, which neither css_rounds nor css_growth_divisor prevents")
	} else if are && s.Algorithm != "glide" {
		return tryGlide(these + " overshoot into loss")
	}
	return advice{Text: "no change is known to help with these exits"}
}
