package trial

import (
	"fmt"
	"math"
	"slices"

	"ssctl/bpf"
	"ssctl/maps/period"
)

const (
	// worthwhile is the least that start-up must be able to save, for a trial to go on without a result.
	worthwhile = 0.1
	// leastShareOfTime is what connections above one initial window must take, for start-up to matter.
	leastShareOfTime = 0.02
	// leastSmallFlows show that there are next to no others.
	leastSmallFlows = 100
)

// Spending is where one congestion control's response time goes.
type Spending struct {
	Connections uint64 `json:"connections"`
	// Shares add up to 1. Connections up to one initial window and those above it weigh as much as their
	// time does. Within either kind each counts once, so that a few stalled ones do not decide.
	Shares period.ByCause `json:"shares"`
	// Above is the share of time in connections above one initial window.
	Above float64 `json:"share_above_initial_window"`
	// Bound is the most that start-up could save those, as a trial would measure it.
	Bound float64 `json:"startup_could_save"`

	large period.Breakdown
}

func spending(small, large period.Breakdown) *Spending {
	seconds := small.Seconds + large.Seconds
	if seconds == 0 {
		return nil
	}
	s := &Spending{Connections: uint64(small.Connections + large.Connections), Above: large.Seconds / seconds, large: large}
	for _, kind := range []period.Breakdown{small, large} {
		var whole float64 // about as many as there are connections, but for the kernel's rounding
		for _, share := range kind.Shares {
			whole += share
		}
		s.Shares = s.Shares.Plus(kind.Shares, kind.Seconds/seconds/max(whole, 0.5))
	}
	const standardErrors = 2 // A trial sees other connections than these.
	if large.Connections > 0 {
		s.Bound = s.saving(standardErrors)
	}
	return s
}

// saving is what start-up could save, so many standard errors above the mean.
func (s *Spending) saving(standardErrors float64) float64 {
	room := sample{s.large.Connections, s.large.Room, s.large.RoomSquares}
	return 1 - math.Exp2(-room.mean()-standardErrors*math.Sqrt(room.spread())/room.n)
}

// leavesNoRoom reports whether start-up has surely little to save.
func (s *Spending) leavesNoRoom() bool {
	const alpha = 0.05
	switch {
	case s == nil:
		return false
	case s.Above < leastShareOfTime:
		return s.Connections >= leastSmallFlows
	}
	return s.large.Connections >= leastFlows && s.saving(boundary(s.large.Connections, alpha)) < worthwhile
}

// largest is the zero value without any time.
func (s *Spending) largest() bpf.Term {
	if s == nil {
		return bpf.Term{}
	}
	return bpf.Causes()[slices.Index(s.Shares[:], slices.Max(s.Shares[:]))]
}

// causeClause says where most of the time goes.
func (s *Spending) causeClause() string {
	return fmt.Sprintf("%s%% of response time goes to %s", percent(slices.Max(s.Shares[:])), s.largest().Help)
}

func (s *Spending) boundClause() string {
	switch {
	case s.Above < leastShareOfTime:
		return "nearly all of it is in connections that fit one initial window"
	case s.Above < 0.9:
		return fmt.Sprintf("start-up could save at most %s%% in the connections above one initial window, which take %s%% of the time", percent(s.Bound), percent(s.Above))
	case s.Bound < 0.01:
		return "start-up could save less than 1%"
	default:
		return fmt.Sprintf("start-up could save at most %s%%", percent(s.Bound))
	}
}

// remedies says what helps against each cause but the window, which is start-up's own.
var remedies = map[string]string{
	"round_trip":  "only a shorter path or fewer requests in a row can help",
	"link":        "only a faster link or smaller responses can help",
	"receiver":    "have the clients read sooner, or enlarge their receive buffers",
	"send_buffer": "enlarge the send buffer, in the server's settings or net.ipv4.tcp_wmem",
	"application": "have the application write sooner, or in larger pieces",
	"loss":        "look for the loss, and if it is not from congestion try avoidance=bbr",
}

// Survey says what a trial could find on the traffic that an arm has carried, and what follows from that.
func (a Arm) Survey() (conclusion Conclusion, limitedBy, headline, next string) {
	s := a.Time
	if s == nil {
		return Undecided, "", "No response was timed", "survey for longer, and note that only new connections are seen"
	}
	limitedBy, headline = s.largest().Name, s.causeClause()+", and "+s.boundClause()
	switch {
	case s.leavesNoRoom():
		return CannotHelp, limitedBy, "Start-up cannot help here: " + headline, remedies[limitedBy]
	case s.large.Connections < leastFlows || s.Above < leastShareOfTime:
		return Undecided, limitedBy, fmt.Sprintf("In only %d connections so far, %s", s.Connections, headline), "survey for longer"
	default:
		return CanHelp, limitedBy, headline, "see how much of that it does with 'ssctl try glide'"
	}
}
