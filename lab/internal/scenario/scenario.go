// Package scenario says what to run: paths and their traffic, from flags, files and random draws.
package scenario

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/traffic"
)

// Scenario is a path and the traffic to send over it. Path is required, and one of Size, Responses, Traffic and Programs.
type Scenario struct {
	Name string
	Path emulator.Path
	Size int64 // bytes in each transfer

	// With any of these three, or a SYN proxy, a client connects and each response is timed from its request.
	Responses []Response // in place of Size and Requests
	Sender    Sender
	Receiver  Receiver

	// Traffic, if it has a name such as "web", makes clients visit a server in place of the transfers.
	// With Repeat, the visits after the first meet the changed path.
	Traffic traffic.Source
	Busy    Busy
	// Clients, if there are any, all visit at once, each with its own path and traffic. Path is then their uplink.
	Clients []Scenario
	// Programs, if set, make the traffic in place of the transfers.
	Programs Programs

	Flows   int           // connections under test; one if zero
	Stagger time.Duration // between their starts

	Requests int           // if set, each connection answers this many requests with Size bytes
	Pause    time.Duration // between an answer and the next request
	Chatter  int           // small writes, one a round trip, before the clock starts

	Repeat       bool  // time the second of two connections, one after the other
	RepeatRate   int64 // if set, the path's rate for the second
	RepeatBuffer int64 // if set, its buffer for the second
	Reuse        bool  // repeat on the same connection, after Pause
	Pooled       int   // if set, this many transfers come before the timed one

	Rivals    int           // endless competing flows
	RivalCC   string        // one of the kernel's; cubic if empty
	RivalLead time.Duration // how long they run alone first

	TimeLimit time.Duration // if set, what someone expects of the handshake and the transfer together

	IPv6         bool
	StockBuffers bool // leave socket buffers as the kernel sizes them
}

const (
	longestLimit = 10 * time.Minute
	mostInFlight = 1e9 // bytes that the emulator may have to hold
)

// TimedPath is the path as the timed transfer finds it.
func (s *Scenario) TimedPath() *emulator.Path {
	path := s.Path
	if s.RepeatRate > 0 {
		path.Rate, path.RateTrace, path.Steps, path.StepPeriod = s.RepeatRate, nil, nil, 0
	}
	if s.RepeatBuffer > 0 {
		path.Buffer, path.BufferPackets = s.RepeatBuffer, 0
	}
	return &path
}

// headerBytes counts IP, TCP and its timestamp option.
func (s *Scenario) headerBytes() int64 {
	if s.IPv6 {
		return 72
	}
	return 52
}

// onWire adds the headers to a transfer's bytes.
func (s *Scenario) onWire(bytes int64) int64 {
	payload := int64(s.Path.PacketSize()) - s.headerBytes()
	return bytes + (bytes+payload-1)/payload*s.headerBytes()
}

// FairShare is the bytes of data a second that a path's rate leaves for each of the scenario's flows.
func FairShare(s *Scenario, path *emulator.Path) float64 {
	rate := path.Rate
	for _, cross := range path.Cross {
		if cross.For == 0 {
			rate = max(rate-cross.Rate, rate/10)
		}
	}
	return float64(rate) / 8 * (1 - float64(s.headerBytes())/float64(path.PacketSize())) / float64(Sharers(s))
}

// Sharers is the number of flows on the path while the first one starts.
func Sharers(s *Scenario) int {
	if s.Stagger > 0 {
		return 1 + s.Rivals
	}
	return max(s.Flows, 1) + s.Rivals
}

// Limit is the least time that physics allows for the workload, begun at the given time on the link's clock.
func (s *Scenario) Limit(at time.Duration) (total time.Duration) {
	if len(s.Clients) > 0 {
		for i := range s.Clients {
			total = max(total, s.Clients[i].Limit(at))
		}
		return max(total, s.Path.SendTime(0, int64(s.totalBytes())))
	}
	if HasTraffic(s) {
		return s.visitsLimit()
	}
	together, responses := int64(max(s.Flows, 1)), Responses(s)
	if s.Stagger > 0 {
		together = 1
	}
	for i, response := range responses {
		total += s.TimedPath().SendTime(at, together*s.onWire(response.Bytes)) + s.Path.RTT/2
		if Serves(s) && (i < len(responses)-1 || s.Sender.Trickle.Writes == 0) {
			total += s.Path.RTT / 2 // for its request
		}
	}
	return total
}

// Check refuses what each setting allows, but not their combination.
func (s *Scenario) Check() error {
	path := &s.Path
	total := s.totalBytes()
	held := max(path.BDP()+path.Buffer, s.TimedPath().BDP()+s.TimedPath().Buffer)
	switch slowest := min(path.Rate, cmp.Or(s.RepeatRate, path.Rate)); {
	case path.Rate <= 0 || path.RTT <= 0 || total <= 0 && !HasPrograms(s):
		return invalid.Errorf("path %q needs a rate, an rtt and a size", s.Name)
	case total*8/float64(slowest) > longestLimit.Seconds():
		return invalid.Errorf("path %q: %s at %s takes longer than the limit of %s a run; choose a smaller size or a faster path",
			s.Name, units.Size(int64(total)), units.Rate(slowest), units.Duration(longestLimit))
	case held > mostInFlight:
		return invalid.Errorf("path %q holds %s in flight and in its buffer, above the limit of %s; lower its rate, rtt or buffer",
			s.Name, units.Size(held), units.Size(mostInFlight))
	case path.Thin && path.Batch == 0:
		return invalid.Errorf("path %q: thin keeps the newest ACK of each batch; set batch too, such as 10ms", s.Name)
	case s.Stagger > 0 && s.Flows == 0:
		return invalid.Errorf("path %q: stagger is the time between flows; set flows too, such as 20", s.Name)
	case s.Pause > 0 && s.Requests == 0 && !s.Reuse:
		return invalid.Errorf("path %q: pause is the time between requests; set requests too, such as 5", s.Name)
	case s.IPv6 && path.PacketSize() < 1280:
		return invalid.Errorf("path %q: IPv6 needs an mtu of at least 1280", s.Name)
	}
	return cmp.Or(s.checkPrograms(), s.checkTraffic(), s.checkEnds(), s.checkBusy(), s.checkLink(int64(total)))
}

// phrases collects the parts of a description.
type phrases []string

func (p *phrases) add(format string, args ...any) { *p = append(*p, fmt.Sprintf(format, args...)) }

func (p *phrases) addIf(wanted bool, format string, args ...any) {
	if wanted {
		p.add(format, args...)
	}
}

// String describes the scenario in words.
func (s *Scenario) String() string {
	path, span := &s.Path, units.Duration
	var p phrases
	if len(s.Clients) > 0 {
		p.describeBusy(s)
		return strings.Join(p, ", ")
	}
	p.describeRate(path)
	p.add("%s", span(path.RTT))
	p.describeQueue(path)
	p.addIf(!HasTraffic(s) && !HasPrograms(s) && len(s.Responses) == 0, "%s", units.Size(s.Size))
	p.describeEnds(s)
	p.addIf(HasPrograms(s), "a server and a client program")
	p.addIf(HasTraffic(s), "%s", &s.Traffic)
	p.describeTrouble(path)
	p.addIf(s.Flows > 1 && s.Stagger == 0, "%d flows together", s.Flows)
	p.addIf(s.Flows > 1 && s.Stagger > 0, "%d flows %s apart", s.Flows, span(s.Stagger))
	p.addIf(s.Requests > 0, "%d requests with pauses of %s", s.Requests, span(s.Pause))
	p.addIf(s.Chatter > 0, "after %d small writes", s.Chatter)
	p.addIf(Untimed(s) == 1, "second transfer")
	p.addIf(Untimed(s) > 1, "transfer %d", s.Pooled+1)
	p.addIf(s.Repeat && HasTraffic(s), "changed after the first visit")
	p.addIf(s.Reuse, "on the same connection after %s", span(s.Pause))
	p.addIf(s.RepeatRate > 0, "by then at %s", units.Rate(s.RepeatRate))
	p.addIf(s.RepeatBuffer > 0, "with %s of buffer", units.Size(s.RepeatBuffer))
	p.addIf(s.Rivals > 0, "against %d × %s with a lead of %s", s.Rivals, cmp.Or(s.RivalCC, "cubic"), span(s.RivalLead))
	p.addIf(s.IPv6, "IPv6")
	p.addIf(s.StockBuffers, "stock socket buffers")
	p.addIf(s.TimeLimit > 0, "a time limit of %s", span(s.TimeLimit))
	return strings.Join(p, ", ")
}

func (p *phrases) describeTrouble(path *emulator.Path) {
	span := units.Duration
	p.addIf(path.PacketSize() != 1500, "MTU %d", path.MTU)
	p.addIf(len(path.DelayTrace) > 0, "delay from a trace")
	p.addIf(path.Swing > 0, "swing %s at %s Hz", span(path.Swing), units.Number(path.SwingHz))
	p.addIf(path.Noise > 0, "noise %s", span(path.Noise))
	for _, spike := range path.Spikes {
		p.add("spike of %s for %s at %s", span(spike.Add), span(spike.For), span(spike.At))
	}
	p.addIf(path.Batch > 0, "ACKs every %s", span(path.Batch))
	p.addIf(path.Thin, "only the newest of them")
	p.addIf(path.Stretch > 0, "an ACK for each %s of the flight", units.Percent(path.Stretch))
	for _, step := range path.WiFi {
		p.add("Wi-Fi with a mean delay of %s from %s", span(step.Mean), span(step.At))
	}
	for _, outage := range path.Outages {
		p.add("an outage of %s at %s", span(outage.For), span(outage.At))
	}
	p.addIf(path.SYNProxy, "a SYN proxy")
	p.addIf(path.Loss > 0, "%s %% loss", units.Number(path.Loss*100))
	p.addIf(path.MarkAbove > 0, "ECN above %s", units.Size(path.MarkAbove))
	p.addIf(len(path.Drop) > 0, "segments %v lost", path.Drop)
	p.addIf(len(path.Mark) > 0, "segments %v marked", path.Mark)
	for _, late := range path.Reorder {
		p.add("segment %d late by %s", late.Segment, span(late.By))
	}
}
