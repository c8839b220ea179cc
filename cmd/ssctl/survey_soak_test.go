//go:build vm && soak

//vm:virtualtime

package main

import (
	"testing"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/testing/kerneltest"
)

// Each arm in turn gets all of the same visits, which leaves no chance in what a trial would find.
func TestSoakASurveysBoundOnWebTrafficIsAboveGlidesGainAndWithinTwiceIt(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	kerneltest.JoinTimedCgroup(t)
	c := newTrialHost(t)
	timeUnder := func(arm string) float64 {
		c.expect("{congestion_controls: [{name: $a, algorithm: glide}], policy: {name: $p, rules: [{match: {direction: accepted}, split: {"+arm+": 1, reno: 0}}]}}", "apply -f -")
		c.expect("", "bench --path measured:40 --traffic web --runs 1 --parallel 2 --in-place --cc $p")
		return *decodeOutput[trial.Document](c, "", "compare --current").Trials[0].Arms[0].ResponseValues[trial.OverallTime].Mean
	}
	var cubic float64
	bound := c.survey(func() { cubic = timeUnder("cubic") }).Time.Bound
	gain := 1 - timeUnder("$a")/cubic
	if t.Logf("the bound is %.3f, and the gain %.3f", bound, gain); bound < gain || bound > 2*gain {
		t.Fail()
	}
}
