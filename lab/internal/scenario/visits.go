package scenario

import (
	"slices"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/traffic"
)

// HasTraffic reports whether visits take the place of transfers of Size bytes.
func HasTraffic(s *Scenario) bool { return s.Traffic.Name != "" }

// Visits returns the visits of the run that has the path's seed.
func Visits(s *Scenario) []traffic.Visit {
	return s.Traffic.Draw(s.Path.Seed, min(s.Path.Rate, s.TimedPath().Rate))
}

// ResponseLimit is the least time from a request, made at the given time on the link's clock, to the end of its response.
func ResponseLimit(s *Scenario, path *emulator.Path, at time.Duration, bytes int64) time.Duration {
	return path.RTT + path.SendTime(at+path.RTT/2, s.onWire(bytes))
}

// visitsLimit estimates the least time for all visits, pauses included.
func (s *Scenario) visitsLimit() (total time.Duration) {
	for _, visit := range Visits(s) {
		ends, bytes := []time.Duration{0}, int64(0)
		for _, request := range visit.Requests {
			ends = append(ends, ends[request.After+1]+request.Pause+ResponseLimit(s, s.TimedPath(), 0, request.Bytes))
			bytes += request.Bytes
		}
		// Two more round trips open the first connection.
		total += 2*s.Path.RTT + max(slices.Max(ends), ResponseLimit(s, s.TimedPath(), 0, bytes))
	}
	return total
}

// setTraffic comes before socket_buffers, which may overrule it.
func setTraffic(s *Scenario, text string) error {
	if text == "" {
		return invalid.Errorf("the traffic is empty; choose %s, or a file", strings.Join(traffic.Models(), ", "))
	}
	s.Traffic.Name, s.StockBuffers = text, true
	return nil
}

func (s *Scenario) checkTraffic() error {
	switch {
	case !HasTraffic(s) && s.Traffic.Visits > 0:
		return invalid.Errorf("path %q: visits are those of a kind of traffic; set traffic too, such as web", s.Name)
	case HasTraffic(s) && (s.Flows > 0 || s.Requests > 0 || s.Chatter > 0 || s.Reuse):
		return invalid.Errorf("path %q: traffic brings its own connections and requests; leave out flows, requests, chatter and reuse", s.Name)
	}
	return nil
}

// totalBytes is what one run sends.
func (s *Scenario) totalBytes() (total float64) {
	if !HasTraffic(s) {
		for _, response := range Responses(s) {
			total += float64(response.Bytes)
		}
		return (total + float64(s.Sender.Trickle.Writes)*float64(s.Sender.Trickle.Bytes)) * float64(max(s.Flows, 1))
	}
	if len(s.Clients) > 0 {
		for i := range s.Clients {
			total += s.Clients[i].totalBytes()
		}
		return total
	}
	for _, visit := range Visits(s) {
		for _, request := range visit.Requests {
			total += float64(request.Bytes)
		}
	}
	return total
}

// Load is the rate that a run asks of the machine. Visits and responses leave the line idle for much of the time,
// so they count with twice their mean.
func Load(s *Scenario) int64 {
	if !HasTraffic(s) && !Serves(s) || s.Rivals > 0 {
		return s.PeakRate()
	}
	transfers, lasts := float64(1+Untimed(s)), s.Limit(0)
	if Serves(s) {
		lasts = time.Duration(transfers)*lasts + Waits(s)
	}
	return min(s.PeakRate(), int64(2*8*transfers*s.totalBytes()/lasts.Seconds()))
}
