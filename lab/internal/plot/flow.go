package plot

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"ssctl/internal/text/units"
	"ssctl/lab/internal/outcome"
)

// The layout of one flow's figure, in pixels.
const (
	flowWidth, flowHeight   = 380, 344
	left, right             = 46, flowWidth - 16
	phasesTop, phasesHeight = 46, 15
	windowTop, windowBottom = 78, 234
	rttTop, rttBottom       = 258, 318

	headroom = 1.12
)

// extent is the largest values among figures that share their axes.
type extent struct{ seconds, segments, rttMS float64 }

// Flows draws the median run of each result on one path, all to the same scale.
func Flows(path outcome.PathInfo, results []outcome.Result) []*Figure {
	most := extent{path.RTTSeconds, max(path.BDPSegments, 10), path.RTTSeconds * 1e3}
	for _, result := range results {
		for _, s := range shown(path, &result).Samples {
			most = extent{max(most.seconds, s.Seconds), max(most.segments, float64(s.Window), float64(s.InFlight)), max(most.rttMS, s.RTTSeconds*1e3)}
		}
	}
	figures := make([]*Figure, len(results))
	for i, result := range results {
		run := shown(path, &result)
		figures[i] = drawFlow(path, result.CC, &run, most)
	}
	return figures
}

// shown is the median run, or the worst where only the worst runs were harmed. A hunt keeps the samples of only some.
func shown(path outcome.PathInfo, result *outcome.Result) outcome.Run {
	sampled := outcome.Result{Runs: slices.DeleteFunc(slices.Clone(result.Runs), func(r outcome.Run) bool { return r.Samples == nil })}
	switch {
	case path.Harm == "" || len(sampled.Runs) == 0:
		return result.Typical()
	case path.Harm == outcome.SlowestRuns:
		return slices.MaxFunc(sampled.Runs, func(a, b outcome.Run) int { return cmp.Compare(a.Seconds, b.Seconds) })
	case path.Harm == outcome.LossiestRuns:
		return slices.MaxFunc(sampled.Runs, func(a, b outcome.Run) int { return cmp.Compare(a.RetransmittedSegments, b.RetransmittedSegments) })
	}
	return sampled.Typical()
}

func drawFlow(path outcome.PathInfo, cc string, run *outcome.Run, most extent) *Figure {
	f := &Figure{width: flowWidth, height: flowHeight, title: fmt.Sprintf("The window, flight and RTT of %s on %s", cc, path.Name)}
	f.text("name", point{left, 18}, shorten(cc, (right-left)*0.8))
	f.text("faint", point{left, 36}, caption(run))
	if len(run.Samples) == 0 {
		return f
	}
	seconds := axis{most.seconds, left, right}
	window := panel{f, seconds, axis{most.segments * headroom, windowBottom, windowTop}}
	window.grid(4, "")
	window.drawPhases(run)
	window.drawWindow(path, run)
	window.labelUnit("segments")

	rtt := panel{f, seconds, axis{most.rttMS * headroom, rttBottom, rttTop}}
	rtt.grid(2, "")
	rtt.level("bdp", path.RTTSeconds*1e3)
	rtt.line("rtt", rtt.series(run, func(s outcome.Sample) float64 { return s.RTTSeconds * 1e3 })...)
	rtt.labelUnit("RTT, ms")
	rtt.labelTimes()
	return f
}

func caption(run *outcome.Run) string {
	if run.Unfinished {
		return "given up after " + units.Number(run.Seconds) + " s"
	}
	text := fmt.Sprintf("%s, %d resent, ", units.Duration(time.Duration(run.Seconds*float64(time.Second))), run.RetransmittedSegments)
	if run.Exit == nil {
		return text + "ended in slow start"
	}
	return text + fmt.Sprintf("exit at %.2f BDP (%s)", run.Exit.WindowBDP, strings.ReplaceAll(run.Exit.Reason, "_", " "))
}

func (p panel) series(run *outcome.Run, value func(outcome.Sample) float64) []point {
	points := make([]point, len(run.Samples))
	for i, s := range run.Samples {
		points[i] = p.at(s.Seconds, value(s))
	}
	return thin(points)
}

func (p panel) drawWindow(path outcome.PathInfo, run *outcome.Run) {
	flight := p.series(run, func(s outcome.Sample) float64 { return float64(s.InFlight) })
	p.line("flight", slices.Concat([]point{{flight[0].x, p.y.from}}, flight, []point{{flight[len(flight)-1].x, p.y.from}})...)
	share := 1 / float64(max(path.Sharers, 1))
	p.level("bdp", share*path.BDPSegments)
	if full := share * (path.BDPSegments + path.BufferSegments); full <= p.y.most && path.BufferSegments > 0 {
		p.level("full", full)
	}
	p.line("window", p.series(run, func(s outcome.Sample) float64 { return float64(s.Window) })...)
	p.drawLosses(run.Samples)
	if exit := run.Exit; exit != nil {
		at := p.at(exit.Seconds, float64(exit.Window))
		p.line("leader", point{at.x, phasesTop + phasesHeight}, at)
		p.dot("exit", at)
	}
}

// drawLosses marks the times at which segments were retransmitted, joining marks that would touch.
func (p panel) drawLosses(samples []outcome.Sample) {
	const least, height = 2, 7
	for i := 1; i < len(samples); i++ {
		first := i - 1
		if samples[i].Retransmitted == samples[first].Retransmitted {
			continue
		}
		for next := i + 1; next < len(samples) && p.x.at(samples[next].Seconds)-p.x.at(samples[i].Seconds) <= 2*least; next++ {
			if samples[next].Retransmitted > samples[i].Retransmitted {
				i = next
			}
		}
		from := p.x.at(samples[first].Seconds)
		p.box("loss", point{from, p.y.from - height}, max(p.x.at(samples[i].Seconds)-from, least), height,
			fmt.Sprintf("%d retransmitted", samples[i].Retransmitted-samples[first].Retransmitted))
	}
}

// phasesOf falls back on the one change that can be seen from outside an algorithm.
func phasesOf(run *outcome.Run) []outcome.Phase {
	switch {
	case len(run.Phases) > 0:
		return run.Phases
	case run.Exit == nil:
		return []outcome.Phase{{Name: "slow_start"}}
	}
	return []outcome.Phase{{Name: "slow_start"}, {Seconds: run.Exit.Seconds, Name: "avoidance"}}
}

func (p panel) drawPhases(run *outcome.Run) {
	phases := append(slices.Clone(phasesOf(run)), outcome.Phase{Seconds: run.Samples[len(run.Samples)-1].Seconds})
	for i, phase := range phases[:len(phases)-1] {
		from, name := p.x.at(phase.Seconds), strings.ReplaceAll(phase.Name, "_", " ")
		width := p.x.at(phases[i+1].Seconds) - from
		if width < 0.5 {
			continue
		}
		p.box("phase "+phaseClass(phase.Name), point{from, phasesTop}, width, phasesHeight, fmt.Sprintf("%s, from %s s", name, units.Number(phase.Seconds)))
		if textWidth(name)*0.8 < width {
			p.text("small middle", point{from + width/2, phasesTop + 11}, name)
		}
	}
}

func phaseClass(name string) string {
	switch name {
	case "slow_start":
		return "starting"
	case "avoidance", "waiting":
		return "steady"
	}
	return "special"
}
