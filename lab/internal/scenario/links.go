package scenario

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
)

const mostPackets = 1_000_000

var inPackets = regexp.MustCompile(`(?i)^(.*\d)\s*(p|pkts?|packets?)$`)

// parseBuffer reads BDPs, bytes or packets. The count of packets is zero for the first two.
func parseBuffer(text string, path *emulator.Path) (bytes int64, packets int, err error) {
	_, unit := units.CutNumber(text)
	switch number := inPackets.FindStringSubmatch(text); {
	case text != "" && unit == "":
		return 0, 0, invalid.Errorf("%q has no unit; add bdp, packets, kB or MB", text)
	case number != nil:
		packets, err = countWithin(0, mostPackets)(number[1])
		return int64(packets * path.PacketSize()), packets, err
	case strings.HasSuffix(strings.ToLower(text), "bdp"):
		bdps, err := unitWithin("bdp", 0, 1000)(text)
		return int64(bdps * float64(path.BDP())), 0, err
	}
	bytes, err = sizeWithin(0, mostInFlight)(text)
	return bytes, 0, err
}

func setBuffer(s *Scenario, text string) (err error) {
	s.Path.Buffer, s.Path.BufferPackets, err = parseBuffer(text, &s.Path)
	return err
}

func setCoDel(s *Scenario, text string) (err error) {
	parse := timeWithin(100*time.Microsecond, 10*time.Second)
	target, interval, hasInterval := strings.Cut(strings.Join(strings.Fields(text), " "), " for ")
	if s.Path.CoDel.Target, err = parse(target); err == nil && hasInterval {
		s.Path.CoDel.Interval, err = parse(interval)
	}
	return err
}

// parseStepRate also takes zero, for an outage.
func parseStepRate(text string) (int64, error) {
	if rate, err := units.ParseRate(text); text == "0" || err == nil && rate == 0 {
		return 0, nil
	}
	return parseRate(text)
}

func setRateSteps(s *Scenario, text string) error {
	if hasRateTrace(&s.Path) {
		return invalid.Errorf("a trace sets the rate; leave out rate_step or rate_trace")
	}
	steps, err := listOf(func(item string) (step emulator.Step, err error) {
		step.Rate, step.At, err = pair(item, "50mbit at 1s", "at", parseStepRate, timeWithin(0, longestLimit))
		return step, err
	})(text)
	if err != nil {
		return err
	}
	for i, step := range steps[1:] {
		if step.At <= steps[i].At {
			return invalid.Errorf("the step at %s is no later than the one before it; list them in order", units.Duration(step.At))
		}
	}
	if steps[len(steps)-1].Rate == 0 {
		return invalid.Errorf(`the last step stops the path for ever; end the outage with another, as in "0mbit at 1s,50mbit at 2s"`)
	}
	s.Path.Steps = steps
	return nil
}

func setCross(s *Scenario, text string) (err error) {
	var cross emulator.Cross
	if words := strings.Fields(text); slices.Contains(words, "for") || slices.Contains(words, "at") {
		parts, err := fields(text, "20mbit for 200ms at 300ms", "for", "at")
		if err != nil {
			return err
		}
		length, lengthErr := timeWithin(time.Millisecond, longestLimit)(parts[1])
		at, atErr := timeWithin(0, longestLimit)(parts[2])
		if err := cmp.Or(lengthErr, atErr); err != nil {
			return err
		}
		text, cross.For, cross.At = parts[0], length, at
	}
	if cross.Rate, err = parseStepRate(text); cross.Rate > 0 {
		s.Path.Cross = []emulator.Cross{cross}
	}
	return err
}

// hasRateTrace counts repeating steps too, which is what a trace of two columns becomes.
func hasRateTrace(path *emulator.Path) bool { return len(path.RateTrace) > 0 || path.StepPeriod > 0 }

// PeakRate is the highest rate that the emulator has to keep up for long. A trace counts with its mean.
func (s *Scenario) PeakRate() int64 {
	rate := max(s.Path.Rate, s.RepeatRate)
	if !hasRateTrace(&s.Path) {
		for _, step := range s.Path.Steps {
			rate = max(rate, step.Rate)
		}
	}
	return rate
}

// checkLink refuses links whose parts do not go together, and steps that leave too little rate for the bytes.
func (s *Scenario) checkLink(bytes int64) error {
	switch path := &s.Path; {
	case path.Policer > 0 && path.Shaper > 0:
		return invalid.Errorf("path %q: a policer drops what a shaper queues; leave out one of the two", s.Name)
	case path.Policer > 0 && path.CoDel.Target > 0:
		return invalid.Errorf("path %q: a policer has no queue for CoDel to manage; use a shaper instead", s.Name)
	case path.Shaper > 0 && len(path.RateTrace) > 0:
		return invalid.Errorf("path %q: a shaper needs a rate, which a mahimahi trace does not give; use rate, or a trace of times and rates", s.Name)
	case path.Shaper > 0 && path.Shaper < int64(path.PacketSize()):
		return invalid.Errorf("path %q: the shaper's bucket must hold a packet of %d bytes", s.Name, path.PacketSize())
	case len(path.Steps) > 0 && path.SendTime(0, bytes) > longestLimit:
		return invalid.Errorf("path %q: with its changes of rate, %s takes longer than the limit of %s a run; choose a smaller size",
			s.Name, units.Size(bytes), units.Duration(longestLimit))
	}
	return nil
}

func (p *phrases) describeRate(path *emulator.Path) {
	if hasRateTrace(path) {
		p.add("a trace averaging %s", units.Rate(path.Rate))
		return
	}
	p.add("%s", units.Rate(path.Rate))
	for _, step := range path.Steps {
		p.add("%s from %s", units.Rate(step.Rate), units.Duration(step.At))
	}
}

func (p *phrases) describeQueue(path *emulator.Path) {
	span := units.Duration
	switch {
	case path.Policer > 0:
		p.add("policed with a %s bucket", units.Size(path.Policer))
	case path.BufferPackets > 0:
		p.add("a %d-packet buffer", path.BufferPackets)
	default:
		p.add("%s BDP of buffer", units.Number(float64(path.Buffer)/float64(max(path.BDP(), 1))))
	}
	p.addIf(path.Shaper > 0, "shaped with a %s bucket", units.Size(path.Shaper))
	p.addIf(path.CoDel.Target > 0 && path.CoDel.Interval == 0, "CoDel at %s", span(path.CoDel.Target))
	p.addIf(path.CoDel.Interval > 0, "CoDel at %s for %s", span(path.CoDel.Target), span(path.CoDel.Interval))
	p.addIf(path.DataBatch > 0, "data every %s", span(path.DataBatch))
	for _, cross := range path.Cross {
		p.addIf(cross.For == 0, "%s of cross traffic", units.Rate(cross.Rate))
		p.addIf(cross.For > 0, "%s of cross traffic for %s at %s", units.Rate(cross.Rate), span(cross.For), span(cross.At))
	}
}
