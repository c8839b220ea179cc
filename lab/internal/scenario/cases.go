package scenario

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
)

// Case is a drawn scenario, in the parts that a hunt can take away.
type Case struct {
	Name string

	in        *inputs
	link      texts
	responses []Response
	troubles  []trouble
}

// texts are settings by key, as a user would write them.
type texts map[string]string

// trouble is one setting, and those that it needs.
type trouble struct {
	key   string
	texts texts
}

// dice draws the values of one case. Its methods draw evenly on a logarithmic scale.
type dice struct {
	*rand.Rand
	rate, rtt float64 // in bits per second, and seconds
	bytes     float64 // of all responses
	also      texts   // what the trouble that is being drawn needs besides
}

func (d *dice) between(least, most float64) float64 { return least * math.Pow(most/least, d.Float64()) }

func (d *dice) count(least, most float64) string { return strconv.Itoa(int(d.between(least, most+1))) }
func (d *dice) size(least, most float64) string  { return sizeText(d.between(least, most)) }
func (d *dice) ms(least, most float64) string    { return timeText(d.between(least, most) / 1e3) }
func (d *dice) rtts(least, most float64) string  { return timeText(d.rtt * d.between(least, most)) }
func (d *dice) rates(least, most float64) string { return rateText(d.rate * d.between(least, most)) }

// segment is the number of one that the case will send, and more often an early one.
func (d *dice) segment() string { return d.count(3, min(max(d.bytes/1500, 4), 300)) }

// with adds a setting to the trouble, and returns the trouble's own.
func (d *dice) with(key, text, own string) string {
	d.also[key] = text
	return own
}

func on(*dice) string { return "on" }

func sizeText(bytes float64) string   { return strings.ReplaceAll(units.Size(int64(bytes)), " ", "") }
func timeText(seconds float64) string { return units.Number(seconds*1e3) + "ms" }
func rateText(bits float64) string    { return units.Number(bits/1e6) + "mbit" }

// DrawCases returns the first cases of a seed. Overrides, whose keys are those of [Settings], hold in all of them.
func DrawCases(count int, overrides map[string]string, seed uint64) (cases []Case, err error) {
	in, err := newInputs(nil, overrides, seed)
	if err != nil {
		return nil, err
	}
	if in.changes["busy"].text != "" {
		return nil, invalid.Errorf("--busy: a hunt's cases run apart; leave it out")
	}
	for number := range count {
		c, err := in.drawCase(number + 1)
		if err == nil {
			_, err = c.Scenario() // also refuses a list of values
		}
		if err != nil {
			return nil, err
		}
		cases = append(cases, c)
	}
	return cases, nil
}

// drawCase depends on the seed, the number and the user's changes alone. It draws again while the parts do not go together.
func (in *inputs) drawCase(number int) (c Case, err error) {
	const tries = 200
	troubles := slices.DeleteFunc(Settings(), func(s Setting) bool { return s.draw == nil })
	d := &dice{Rand: rand.New(rand.NewPCG(in.seed, uint64(number)))}
	for range tries {
		c = Case{Name: fmt.Sprintf("random-%d", number), in: in}
		c.drawPath(d)
		for wanted := 1 + d.IntN(3); len(c.troubles) < wanted; {
			c.addTrouble(d, troubles[d.IntN(len(troubles))])
		}
		swept, failure := c.draft().with(in.changes).sweep(mostScenarios)
		if failure != nil {
			return c, failure
		}
		var s Scenario
		// A size of the user's may stand for their programs, which go with no trouble but the path's.
		if s, err = swept[0].build(in); err == nil && (in.changes["size"].text == "" || s.sendsPlainly()) {
			break
		}
	}
	return c, err
}

func (s *Scenario) sendsPlainly() bool { return !s.hasOddEnds() && s.Flows+s.Chatter == 0 && !s.Repeat }

func (c *Case) drawPath(d *dice) {
	d.rate, d.rtt, d.bytes = d.between(2e6, 200e6), d.between(0.005, 0.2), 0
	if rate, err := parseRate(c.in.changes["rate"].text); err == nil {
		d.rate = float64(rate)
	}
	if rtt, err := units.ParseDuration(c.in.changes["rtt"].text); err == nil && rtt > 0 {
		d.rtt = rtt.Seconds()
	}
	// No device has a buffer smaller than the first window, however small its path's BDP is.
	c.link = texts{"rate": rateText(d.rate), "rtt": timeText(d.rtt), "buffer": sizeText(max(d.between(0.3, 8)*d.rate/8*d.rtt, 15e3))}
	// A second of the line, and less where round trips are long, keeps a run short.
	largest := max(min(3e6, d.rate/8, 200e3/d.rtt), 30e3)
	if d.IntN(2) == 0 {
		c.responses = []Response{{Bytes: 4000}} // a certificate
	}
	for range 1 + d.IntN(3) {
		response := Response{Bytes: int64(d.between(15e3, largest))}
		if len(c.responses) > 0 && d.IntN(3) == 0 {
			response.Rest, _ = units.ParseDuration(d.ms(50, 1000)) // it is a time
		}
		c.responses, d.bytes = append(c.responses, response), d.bytes+float64(response.Bytes)
	}
}

func (c *Case) addTrouble(d *dice, setting Setting) {
	d.also = texts{}
	if d.also[setting.Key] = setting.draw(d); d.also[setting.Key] == "" {
		return
	}
	for key := range c.texts() {
		if d.also[key] != "" {
			return
		}
	}
	c.troubles = append(c.troubles, trouble{setting.Key, d.also})
}

func (c *Case) texts() texts {
	var list []string
	for i, response := range c.responses {
		if i > 0 && response.Rest > 0 {
			list = append(list, "rest "+timeText(response.Rest.Seconds()))
		}
		list = append(list, sizeText(float64(response.Bytes)))
	}
	all := maps.Clone(c.link)
	all["responses"] = strings.Join(list, ",")
	for _, t := range c.troubles {
		maps.Copy(all, t.texts)
	}
	return all
}

func (c *Case) draft() draft { return drawn(c.Name, c.texts()) }

// Scenario returns what to run.
func (c *Case) Scenario() (Scenario, error) { return c.draft().with(c.in.changes).build(c.in) }

// Flags returns the arguments of "ssctl bench" that describe the case.
func (c *Case) Flags() (flags []string) {
	values := c.draft().with(c.in.changes).values
	for _, setting := range settings {
		given, ok := values[setting.Key]
		switch flag := "--" + strings.ReplaceAll(setting.Key, "_", "-"); {
		case !ok || given.origin == "": // a default
		case setting.Example != "on":
			flags = append(flags, flag, given.text)
		case given.text == "on":
			flags = append(flags, flag)
		default:
			flags = append(flags, flag+"="+given.text)
		}
	}
	return flags
}

// Step is a case with one part less.
type Step struct {
	Name string // the same for the same part of a case that has lost others
	Case Case
}

// Simpler returns the ways to make a case simpler, the boldest first.
func (c *Case) Simpler() (steps []Step) {
	for i, t := range c.troubles {
		less := *c
		less.troubles = slices.Delete(slices.Clone(c.troubles), i, i+1)
		steps = append(steps, Step{"without " + t.key, less})
	}
	if c.draft().with(c.in.changes).values["responses"].origin != "responses" {
		return steps // the traffic is the user's
	}
	halved := *c
	halved.responses = slices.Clone(c.responses)
	for i, response := range slices.Backward(c.responses) {
		less := *c
		if less.responses = slices.Delete(slices.Clone(c.responses), i, i+1); len(less.responses) > 0 {
			steps = append(steps, Step{fmt.Sprint("without ", response.Bytes), less})
		}
		if response.Bytes > 30e3 {
			halved.responses[i].Bytes /= 2
		}
	}
	if !slices.Equal(halved.responses, c.responses) {
		steps = append(steps, Step{"halved", halved})
	}
	return steps
}

// selectDrawn reads "KIND:N" for the first N paths of a draw, or "KIND-N" for the Nth alone.
func selectDrawn(kind, selector string, draw func(number int) (draft, error)) (drafts []draft, err error) {
	rest := strings.TrimPrefix(selector, kind)
	if !strings.HasPrefix(rest, ":") && !strings.HasPrefix(rest, "-") {
		return nil, invalid.Errorf("%q does not say how many paths to draw; write it like %s:20", selector, kind)
	}
	last, err := countWithin(1, mostScenarios)(rest[1:])
	if err != nil {
		return nil, fmt.Errorf("%s: %w", selector, err)
	}
	first := 1
	if rest[0] == '-' {
		first = last
	}
	for number := first; number <= last; number++ {
		d, err := draw(number)
		if err != nil {
			return nil, err
		}
		drafts = append(drafts, d)
	}
	return drafts, nil
}

func drawn(name string, given texts) draft {
	d := blank.with(nil)
	for key, text := range given {
		d.values[key] = value{text, key}
	}
	d.name = name
	return d
}
