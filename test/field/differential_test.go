//go:build vm

//vm:virtualtime

package field_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
)

// pattern draws scripts of one kind.
type pattern struct {
	draw     func(*rand.Rand, *script)
	ssthresh int
	shows    func(step) bool // in some script, or the pattern has missed its point
}

const (
	stateDisorder = 1
	stateRecovery = 3
	stateLoss     = 4
)

func between(r *rand.Rand, least, most int) int { return least + r.IntN(most-least+1) }

func inState(state uint8) func(step) bool { return func(s step) bool { return s.state == state } }

func pastSsthresh(s step) bool { return s.cwnd > s.ssthresh }

func grown(s step) bool { return s.cwnd > 20 }

func responses(r *rand.Rand, n, mostAfter, mostSegments int) (all []response) {
	for range n {
		all = append(all, response{after: r.IntN(mostAfter + 1), segments: between(r, 1, mostSegments)})
	}
	return all
}

func mishaps(n int, draw func(*rand.Rand) fate) func(*rand.Rand, *script) {
	return func(r *rand.Rand, s *script) {
		s.responses = append([]response{{segments: between(r, 60, 140)}}, responses(r, 2, 600, 80)...)
		for range between(r, 1, n) {
			s.fates[r.IntN(120)] = draw(r)
		}
	}
}

var patterns = map[string]pattern{
	"stretch ACKs": {shows: grown, draw: func(r *rand.Rand, s *script) {
		s.responses, s.perBeat = []response{{segments: between(r, 20, 200)}}, 0
		s.stretch = []int{between(r, 1, 30), between(r, 1, 30), between(r, 1, 8)}
	}},
	"short responses": {shows: grown, draw: func(r *rand.Rand, s *script) { s.responses = responses(r, 8, 20, 40) }},
	"trickle": {shows: grown, draw: func(r *rand.Rand, s *script) {
		s.responses = []response{{segments: between(r, 1, 40)}}
		for range 45 {
			s.responses = append(s.responses, response{after: 9, segments: 2, eager: true})
		}
		s.responses = append(s.responses, response{after: r.IntN(9), segments: 150, eager: true})
	}},
	"pauses": {shows: grown, draw: func(r *rand.Rand, s *script) { s.responses = responses(r, 5, 700, 90) }},
	"full path": {shows: pastSsthresh, draw: func(r *rand.Rand, s *script) {
		s.responses, s.perBeat = append(responses(r, 2, 10, 12), response{segments: 250}, response{after: 900, segments: 120}), 1
		s.stretch = []int{between(r, 1, 2)}
	}},
	"preset ssthresh": {ssthresh: 25, shows: pastSsthresh, draw: func(r *rand.Rand, s *script) { s.responses = responses(r, 3, 500, 90) }},
	"reordering":      {shows: inState(stateDisorder), draw: mishaps(4, func(r *rand.Rand) fate { return fate{late: between(r, 1, 20)} })},
	"loss":            {shows: inState(stateRecovery), draw: mishaps(4, func(*rand.Rand) fate { return fate{lost: true} })},
	"timeouts": {shows: inState(stateLoss), draw: mishaps(1, func(r *rand.Rand) fate {
		return []fate{{outage: between(r, 150, 400)}, {stall: between(r, 250, 400)}}[r.IntN(2)]
	})},
}

// scripts alternates between peers with and without SACK.
func (p pattern) scripts(n int) (all []script) {
	for seed := range uint64(n) {
		r := rand.New(rand.NewPCG(seed, 1))
		s := script{sack: seed%2 == 0, perBeat: between(r, 1, 6), stretch: []int{between(r, 1, 3), between(r, 1, 5)}, fates: map[int]fate{}}
		p.draw(r, &s)
		all = append(all, s)
	}
	return all
}

// difference describes the first step in which two performances part, or is empty.
func difference(ours, kernels []step) string {
	for i := range min(len(ours), len(kernels)) {
		if ours[i] != kernels[i] {
			return fmt.Sprintf("ACK %d\n\tafter  %v\n\tours   %v\n\tkernel %v", i, kernels[max(i-1, 0)], ours[i], kernels[i])
		}
	}
	if len(ours) != len(kernels) {
		return fmt.Sprintf("%d ACKs against the kernel's %d", len(ours), len(kernels))
	}
	return ""
}

// withoutHyStart changes the whole machine, which in the VM runs one test at a time.
func (a *attempt) withoutHyStart() {
	const parameter = "/sys/module/tcp_cubic/parameters/hystart"
	check(os.WriteFile(parameter, []byte("0"), 0))
	a.cleanup(func() { check(os.WriteFile(parameter, []byte("1"), 0)) })
}

func TestTheControlsWindowIsCubicsOnEveryACK(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	each(t, crossed([]string{"classic", "hystart"}, keys(patterns)), func(a *attempt, pair string) {
		name, kind := split(pair)
		if name == "classic" {
			a.withoutHyStart()
		}
		ours, stage, pattern := a.subject(name), a.stage(), patterns[kind]
		if pattern.ssthresh > 0 {
			stage.presetSsthresh(pattern.ssthresh)
		}
		var faults []string
		shown := name == "classic" && kind == "full path" // which it never leaves
		for seed, script := range pattern.scripts(widely(2, 16)) {
			kernels := stage.play(script, "cubic")
			shown = shown || slices.ContainsFunc(kernels, pattern.shows)
			if fault := difference(stage.play(script, ours.name), kernels); fault != "" {
				faults = append(faults, fmt.Sprintf("seed %d, %s", seed, fault))
			}
		}
		a.want(len(faults) == 0, "%s", strings.Join(faults, "\n"))
		a.want(shown, "no script has had the effect that it is for")
	})
}

func TestOneACKForTenSegmentsAndOneForSixteenGiveAWindowOf36(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	each(t, []string{"cubic", "classic", "hystart", "hystartpp", "search", "rapidstart first_window=1", "glide first_window=1"}, func(a *attempt, words string) {
		s := a.subject(words)
		steps := a.stage().play(script{sack: true, responses: []response{{segments: 26}}, stretch: []int{10, 16}}, s.name)
		a.want(len(steps) == 2 && (steps[1].cwnd == 36 || steps[1].cwnd > 36 && strings.Contains(words, "first_window")), "%v", steps)
	})
}

func TestWithoutSACKReorderingLetsNoSegmentOutSoonerThanCubicDoes(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	each(t, []string{"classic", "hystart", "hystartpp", "search"}, func(a *attempt, name string) {
		ours, stage := a.subject(name+" pacing=off"), a.stage()
		overtaken := script{responses: []response{{segments: 30}}, perBeat: 1, stretch: []int{1}, fates: map[int]fate{0: {late: 3}}}
		overtaken.fates[3] = fate{late: 1} // so that only two overtake the first
		kernels := stage.play(overtaken, "cubic")[:10]
		a.want(kernels[1].acked == 0 && kernels[2].acked == 3, "the ACKs were %v", kernels)
		fault := difference(stage.play(overtaken, ours.name)[:10], kernels)
		a.want(fault == "", "%s", fault)
	})
}

// These scripts have no bottleneck and lose nothing, so no specification has a reason to hold back.
// Pacing and a larger first window would change what the peer acknowledges.
func TestNoAlgorithmGrowsMoreSlowlyThanLinux(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	others := []string{"hystartpp l=unlimited", "search", "rapidstart first_window=1", "glide first_window=1 keep_window=off"}
	each(t, []string{"stretch ACKs", "short responses", "trickle", "pauses"}, func(a *attempt, kind string) {
		a.withoutHyStart()
		stage, names := a.stage(), map[string]string{}
		for _, words := range others {
			names[words] = a.subject(words + " pacing=off").name
		}
		var faults []string
		for seed, script := range patterns[kind].scripts(widely(1, 16)) {
			script.perBeat = 0
			kernels := stage.play(script, "cubic")
			for _, words := range others {
				if fault := lag(stage.play(script, names[words]), kernels); fault != "" {
					faults = append(faults, fmt.Sprintf("seed %d, %s: %s", seed, words, fault))
				}
			}
		}
		a.want(len(faults) == 0, "%s", strings.Join(faults, "\n"))
	})
}

// lag describes the first ACK that leaves us the smaller window or, once our larger one has changed the ACKs,
// the first that comes later than the kernel's. It is empty if there is none.
func lag(ours, kernels []step) string {
	same := true
	for i, kernel := range kernels {
		our := ours[slices.IndexFunc(ours, func(s step) bool { return s.acked >= kernel.acked })]
		if our.beat > kernel.beat || same && our.cwnd < kernel.cwnd {
			return fmt.Sprintf("\n\tours   %v\n\tkernel %v", our, kernel)
		}
		same = same && ours[i].sent == kernel.sent
	}
	return ""
}
