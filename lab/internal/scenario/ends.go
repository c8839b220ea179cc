package scenario

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
)

// Response is what a connection sends next.
type Response struct {
	Rest  time.Duration // before its request
	Bytes int64
}

// Sender is how a server departs from writing all that it has at once. Bytes count from the connection's start.
type Sender struct {
	Trickle    Trickle
	WriteRate  int64 // bits per second
	LowWater   int64 // TCP_NOTSENT_LOWAT, and the size of each write
	FlowWindow Narrow
	Buffer     Narrow // SO_SNDBUF
	FastOpen   bool
}

// Trickle is small writes before the last response, whose time runs from their end.
type Trickle struct {
	Writes      int
	Bytes       int64
	Every, Rest time.Duration
}

// Narrow is a limit of Bytes that holds for the first For bytes.
type Narrow struct{ Bytes, For int64 }

// Receiver is how a client departs from Linux with a program that reads at once.
type Receiver struct {
	FirstWindow int64
	ReadRate    int64 // bits per second
	Stall       Stall
}

// Stall is a while in which nothing is read, after so many bytes.
type Stall struct {
	For   time.Duration
	After int64
}

// Serves reports whether a client opens each transfer's connection, and times each response from its request.
func Serves(s *Scenario) bool {
	return !HasTraffic(s) && !HasPrograms(s) && (len(s.Responses) > 0 || s.hasOddEnds() || s.Path.SYNProxy)
}

func (s *Scenario) hasOddEnds() bool { return s.Sender != Sender{} || s.Receiver != Receiver{} }

// Responses returns what each connection sends in one transfer.
func Responses(s *Scenario) []Response {
	if len(s.Responses) > 0 {
		return s.Responses
	}
	responses := slices.Repeat([]Response{{s.Pause, s.Size}}, max(s.Requests, 1))
	responses[0].Rest = 0
	return responses
}

// Waits is the time that a run spends on other things than its timed responses.
func Waits(s *Scenario) time.Duration {
	trickle := s.Sender.Trickle
	once := time.Duration(s.Flows)*s.Stagger + time.Duration(s.Chatter+2)*s.Path.RTT +
		time.Duration(trickle.Writes)*trickle.Every + trickle.Rest + s.Receiver.Stall.For
	for _, response := range Responses(s) {
		once += response.Rest + s.Path.RTT
		for _, rate := range []int64{s.Sender.WriteRate, s.Receiver.ReadRate} {
			if rate > 0 {
				once += time.Duration(float64(response.Bytes) * 8 / float64(rate) * float64(time.Second))
			}
		}
	}
	return once + time.Duration(Untimed(s))*(once+s.Pause)
}

// Untimed is how many transfers come before the timed one.
func Untimed(s *Scenario) int {
	if !s.Repeat || HasTraffic(s) {
		return 0
	}
	return max(s.Pooled, 1)
}

func (s *Scenario) checkEnds() error {
	switch {
	case (HasTraffic(s) || HasPrograms(s)) && (len(s.Responses) > 0 || s.hasOddEnds()):
		return invalid.Errorf("path %q: traffic and programs bring their own sender and receiver; leave out responses and what changes those two", s.Name)
	case len(s.Responses) > 0 && s.Requests > 0:
		return invalid.Errorf("path %q: each of the responses has its request; leave out requests", s.Name)
	case s.Sender.FastOpen && s.Path.SYNProxy:
		return invalid.Errorf("path %q: a SYN proxy passes no data in a SYN; leave out fast_open or syn_proxy", s.Name)
	case Serves(s) && Waits(s) > longestLimit:
		return invalid.Errorf("path %q: its rests and its slow ends take longer than the limit of %s a run; shorten them", s.Name, units.Duration(longestLimit))
	}
	return nil
}

var parseSize = sizeWithin(1, 10e9)

// setResponses comes before socket_buffers, which may overrule it.
func setResponses(s *Scenario, text string) error {
	var next Response
	for item := range strings.SplitSeq(text, ",") {
		rest, isRest := strings.CutPrefix(strings.TrimSpace(item), "rest ")
		var err error
		if isRest && next.Rest == 0 && len(s.Responses) > 0 {
			next.Rest, err = timeWithin(time.Millisecond, time.Minute)(rest)
		} else if next.Bytes, err = parseSize(item); err == nil {
			s.Responses, next = append(s.Responses, next), Response{}
		}
		if err != nil {
			return invalid.Errorf(`%w; list sizes, and rests between them, like "4kB,80kB,rest 400ms,40kB"`, err)
		}
	}
	if next.Rest > 0 {
		return invalid.Errorf("%q ends with a rest; a response must follow it", text)
	}
	s.StockBuffers = true
	return nil
}

func parseTrickle(text string) (t Trickle, err error) {
	text, rest, hasRest := strings.Cut(text, " then ")
	parts, err := fields(text, "50 of 1400B every 2ms", "of", "every")
	if err != nil {
		return t, err
	}
	var errs [4]error
	t.Writes, errs[0] = countWithin(1, 10_000)(parts[0])
	t.Bytes, errs[1] = sizeWithin(1, 100e3)(parts[1])
	t.Every, errs[2] = parseWait(parts[2])
	if hasRest {
		t.Rest, errs[3] = parseWait(rest)
	}
	return t, cmp.Or(errs[:]...)
}

func parseNarrow(text string) (n Narrow, err error) {
	n.Bytes, n.For, err = pair(text, "64kB for 400kB", "for", sizeWithin(2e3, 1e9), parseSize)
	return n, err
}

func parseStall(text string) (s Stall, err error) {
	s.For, s.After, err = pair(text, "300ms after 100kB", "after", timeWithin(time.Millisecond, time.Minute), sizeWithin(0, 10e9))
	return s, err
}

func setPooled(s *Scenario, text string) (err error) {
	s.Repeat, s.Reuse = true, true
	s.Pooled, err = countWithin(1, 100)(text)
	return err
}

func (p *phrases) describeEnds(s *Scenario) {
	span, size, sender, receiver := units.Duration, units.Size, s.Sender, s.Receiver
	for _, response := range s.Responses {
		p.addIf(response.Rest > 0, "%s of rest", span(response.Rest))
		p.add("%s", size(response.Bytes))
	}
	p.addIf(sender.Trickle.Writes > 0, "after %d writes of %s, %s apart", sender.Trickle.Writes, size(sender.Trickle.Bytes), span(sender.Trickle.Every))
	p.addIf(sender.Trickle.Rest > 0, "and %s of rest", span(sender.Trickle.Rest))
	p.addIf(sender.WriteRate > 0, "written at %s", units.Rate(sender.WriteRate))
	p.addIf(sender.LowWater > 0, "written %s at a time", size(sender.LowWater))
	p.addIf(sender.FlowWindow.Bytes > 0, "a flow-control window of %s for the first %s", size(sender.FlowWindow.Bytes), size(sender.FlowWindow.For))
	p.addIf(sender.Buffer.Bytes > 0, "a send buffer of %s for the first %s", size(sender.Buffer.Bytes), size(sender.Buffer.For))
	p.addIf(sender.FastOpen, "Fast Open")
	p.addIf(receiver.FirstWindow > 0, "a first receive window of %s", size(receiver.FirstWindow))
	p.addIf(receiver.ReadRate > 0, "read at %s", units.Rate(receiver.ReadRate))
	p.addIf(receiver.Stall.For > 0, "not read for %s after %s", span(receiver.Stall.For), size(receiver.Stall.After))
}
