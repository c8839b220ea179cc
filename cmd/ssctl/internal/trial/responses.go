package trial

import (
	"ssctl/bpf"
	"ssctl/maps/period"
)

// Group is some of a trial's traffic, for which time and loss are compared.
type Group struct {
	Title string
	// Time and Loss name its two measures.
	Time, Loss string

	bySize bool
	holds  func(period.Cell) bool
}

// The measures that a report leads with. They are over a connection's responses together, and so do
// not depend on where one response ends and the next begins.
const (
	OverallTime = "time"
	OverallLoss = "loss"
)

// The measures of responses that have no time, or none yet.
const (
	Unfinished = "unfinished"
	Overdue    = "overdue"
)

// Groups returns them all, the overall one first.
func Groups() []Group {
	// A connection that fits one initial window is beyond the reach of start-up, and would only dilute the result.
	groups := []Group{{"connections above one initial window", OverallTime, OverallLoss, false, func(c period.Cell) bool { return c.Class > 0 }}}
	for i, band := range bpf.RTTBands() {
		groups = append(groups, Group{"RTTs " + band.Help, "time_rtt_" + band.Name, "loss_rtt_" + band.Name, false,
			func(c period.Cell) bool { return c.Class > 0 && c.Band == i }})
	}
	for i, size := range bpf.ResponseSizes() {
		groups = append(groups, Group{"responses " + size.Help, "time_size_" + size.Name, "loss_size_" + size.Name, true,
			func(c period.Cell) bool { return c.Class == i }})
	}
	return groups
}

// responseMeasures are taken in the same way of every congestion control.
var responseMeasures = func() (all []measure) {
	for _, g := range Groups() {
		all = append(all,
			measure{Measure: Measure{g.Time, "time for " + g.Title, Seconds}, lowerIsBetter: true, selective: g.bySize, observe: g.observer(timeOf)},
			measure{Measure: Measure{g.Loss, "loss for " + g.Title, ShareOfBytes}, lowerIsBetter: true, selective: g.bySize, observe: g.observer(lossOf)})
	}
	all[0].Title, all[0].allowance = "time", 0.4
	all[1].Title, all[1].allowance = "loss", 0.1
	return append(all,
		measure{Measure: Measure{Unfinished, "connections that ended within a response", Share}, lowerIsBetter: true,
			observe: func(a *period.ArmReading) map[int]observed { return share(a.Unfinished, a.Connections) }},
		measure{Measure: Measure{Overdue, "connections with an overdue response", Share}, lowerIsBetter: true,
			observe: func(a *period.ArmReading) map[int]observed {
				if a.Overdue == nil { // An earlier ssctl did not count them.
					return nil
				}
				return share(*a.Overdue, a.Connections)
			}})
}()

func (g Group) observer(of func(period.Cell) observed) func(*period.ArmReading) map[int]observed {
	return func(a *period.ArmReading) map[int]observed {
		cells := a.ByConnection
		if g.bySize {
			cells = a.ByResponse
		}
		found := map[int]observed{}
		for _, cell := range cells {
			if g.holds(cell) {
				found[cell.Class*len(bpf.Timings{}.ByConnection)+cell.Band] = of(cell)
			}
		}
		return found
	}
}

// timeOf observes logarithms of times in RTTs. So a few stalled connections do not decide the
// result, and neither does which arm happened to draw the distant clients.
func timeOf(c period.Cell) observed {
	n := float64(c.Connections)
	return observed{sample{n, float64(c.Time), float64(c.TimeSquares)}, n, float64(c.RTT), float64(c.Size)}
}

func lossOf(c period.Cell) observed {
	return observed{
		sample: sample{float64(c.Connections), float64(c.Loss) / bpf.LossScale, float64(c.LossSquares) / bpf.LossScale / bpf.LossScale},
		cases:  float64(c.Lossy),
	}
}
