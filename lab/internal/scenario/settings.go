package scenario

import (
	"slices"
	"time"

	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
)

// Setting is one key of a path file. The command line has a flag for each.
type Setting struct {
	Key     string
	Example string // "on" for a switch
	Help    string

	sweeps bool // a list of values makes one scenario of each
	isFile bool
	apply  func(s *Scenario, text string) error
	trace  traceReader          // in place of apply
	draw   func(d *dice) string // if set, the hunt takes the setting for a trouble, with such values; none if it does not suit the case
}

// Settings returns every key that describes a scenario.
func Settings() []Setting { return slices.Clone(settings) }

// into makes a setting's apply function from a parser and the field that it fills.
func into[T any](parse func(string) (T, error), field func(*Scenario) *T) func(*Scenario, string) error {
	return func(s *Scenario, text string) (err error) {
		*field(s), err = parse(text)
		return err
	}
}

// They are applied in this order, so that a buffer can be given in BDPs and a mark as a share of the buffer.
var settings = []Setting{
	{Key: "rate", Example: "100mbit", Help: "the bottleneck's rate", sweeps: true,
		apply: into(parseRate, func(s *Scenario) *int64 { return &s.Path.Rate })},
	{Key: "rate_trace", Example: "FILE", Help: "replay a trace instead of a steady rate: times and rates, or mahimahi's", isFile: true, trace: readRateTrace},
	{Key: "rate_step", Example: "50mbit at 1s", Help: "change the rate at these times", apply: setRateSteps, draw: drawRateStep},
	{Key: "rtt", Example: "50ms", Help: "the round trip with nothing queued", sweeps: true,
		apply: into(timeWithin(100*time.Microsecond, 5*time.Second), func(s *Scenario) *time.Duration { return &s.Path.RTT })},
	{Key: "delay_trace", Example: "FILE", Help: "replay one-way delays, in ms, a line for every 10 ms", isFile: true, trace: readDelayTrace},
	{Key: "mtu", Example: "1500", Help: "bytes in a full packet",
		apply: into(countWithin(576, 9000), func(s *Scenario) *int { return &s.Path.MTU }),
		draw:  func(d *dice) string { return d.count(1280, 1492) }},
	{Key: "buffer", Example: "1bdp", Help: "the queue, in BDPs, bytes or packets", sweeps: true, apply: setBuffer},
	{Key: "size", Example: "4MB", Help: "bytes in each transfer", sweeps: true,
		apply: into(parseSize, func(s *Scenario) *int64 { return &s.Size })},
	{Key: "responses", Example: "4kB,80kB,rest 400ms,40kB", Help: "what a client asks for in turn, in place of size", apply: setResponses},
	{Key: "traffic", Example: "web", Help: "visits in place of transfers: web, video, api, pages, or a HAR or CSV file", isFile: true, apply: setTraffic},
	{Key: "visits", Example: "6", Help: "visits in each run of that traffic",
		apply: into(countWithin(1, 300), func(s *Scenario) *int { return &s.Traffic.Visits })},
	{Key: "busy", Example: "prefixes", Help: "make the paths one server's clients, all at once: with their own prefixes, or behind one-address",
		apply: into(parseAddresses, func(s *Scenario) *string { return &s.Busy.Addresses })},
	{Key: "uplink", Example: "100mbit", Help: "a link that those clients share, with 40 ms of buffer",
		apply: into(parseRate, func(s *Scenario) *int64 { return &s.Busy.Uplink })},
	{Key: "ipv6", Example: "on", Help: "use IPv6",
		apply: into(parseSwitch, func(s *Scenario) *bool { return &s.IPv6 }), draw: on},
	{Key: "socket_buffers", Example: "stock", Help: "large, or the kernel's stock limits",
		apply: into(parseStock, func(s *Scenario) *bool { return &s.StockBuffers })},

	{Key: "policer", Example: "300kB", Help: "a token bucket of this size instead of a queue", sweeps: true,
		apply: into(sizeWithin(10e3, 1e9), func(s *Scenario) *int64 { return &s.Path.Policer }),
		draw:  func(d *dice) string { return d.size(15e3, 500e3) }},
	{Key: "shaper", Example: "300kB", Help: "drain the queue through a token bucket of this size", sweeps: true,
		apply: into(sizeWithin(576, 1e9), func(s *Scenario) *int64 { return &s.Path.Shaper }),
		draw:  func(d *dice) string { return d.size(15e3, 500e3) }},
	{Key: "codel", Example: "5ms", Help: "manage the queue by CoDel with this target; '5ms for 100ms' also sets its interval", sweeps: true, apply: setCoDel,
		draw: func(d *dice) string { return d.ms(2, 20) }},
	{Key: "cross", Example: "20mbit", Help: "cross traffic that ignores loss; '20mbit for 200ms at 300ms' is one burst", sweeps: true, apply: setCross,
		draw: func(d *dice) string { return d.rates(0.1, 0.6) }},
	{Key: "data_batch", Example: "4ms", Help: "release data only on multiples of this", sweeps: true,
		apply: into(parseJitter, func(s *Scenario) *time.Duration { return &s.Path.DataBatch }),
		draw:  func(d *dice) string { return d.ms(1, 12) }},
	{Key: "ecn", Example: "20%", Help: "mark packets when the queue is above this share of the buffer, or size", sweeps: true, apply: setECN,
		draw: func(d *dice) string { return d.count(5, 60) + "%" }},
	{Key: "loss", Example: "0.1%", Help: "random loss of data segments", sweeps: true,
		apply: into(parseShare, func(s *Scenario) *float64 { return &s.Path.Loss }),
		draw:  func(d *dice) string { return units.Number(d.between(0.05, 2)) + "%" }},
	{Key: "drop", Example: "60,61", Help: "lose the segments with these numbers",
		apply: into(listOf(parseSegment), func(s *Scenario) *[]int { return &s.Path.Drop }), draw: (*dice).segment},
	{Key: "mark", Example: "60,61", Help: "mark the segments with these numbers",
		apply: into(listOf(parseSegment), func(s *Scenario) *[]int { return &s.Path.Mark }), draw: (*dice).segment},
	{Key: "reorder", Example: "60 by 25ms", Help: "delay these segments, and let others overtake",
		apply: into(listOf(parseLate), func(s *Scenario) *[]emulator.Late { return &s.Path.Reorder }),
		draw:  func(d *dice) string { return d.segment() + " by " + d.rtts(0.1, 1) }},

	{Key: "noise", Example: "3ms", Help: "delay each ACK at random, by up to this", sweeps: true,
		apply: into(parseJitter, func(s *Scenario) *time.Duration { return &s.Path.Noise }),
		draw:  func(d *dice) string { return d.ms(1, min(4e3*d.rtt, 150)) }},
	{Key: "swing", Example: "12ms at 10Hz", Help: "delay ACKs by a sine of this size, peak to peak", sweeps: true, apply: setSwing,
		draw: func(d *dice) string { return d.rtts(0.1, 1) + " at " + units.Number(d.between(0.1, 0.5)/d.rtt) + "Hz" }},
	{Key: "spike", Example: "30ms for 160ms at 300ms", Help: "delay ACKs for a while, counted from the SYN",
		apply: into(listOf(parseSpike), func(s *Scenario) *[]emulator.Spike { return &s.Path.Spikes }),
		draw:  func(d *dice) string { return d.rtts(0.2, 3) + " for " + d.rtts(0.5, 3) + " at " + d.rtts(0.3, 8) }},
	{Key: "batch", Example: "8ms", Help: "release ACKs only on multiples of this", sweeps: true,
		apply: into(parseJitter, func(s *Scenario) *time.Duration { return &s.Path.Batch }),
		draw:  func(d *dice) string { return d.ms(1, 15) }},
	{Key: "thin", Example: "on", Help: "keep only the newest ACK of each batch",
		apply: into(parseSwitch, func(s *Scenario) *bool { return &s.Path.Thin }),
		draw:  func(d *dice) string { return d.with("batch", d.ms(1, 15), "on") }},
	{Key: "stretch", Example: "25%", Help: "acknowledge only once for this share of what is in flight", sweeps: true,
		apply: into(parseShare, func(s *Scenario) *float64 { return &s.Path.Stretch }),
		draw:  func(d *dice) string { return d.count(10, 25) + "%" }},
	{Key: "wifi", Example: "7ms", Help: "C4's Wi-Fi, with this mean delay each way; '1ms,12ms at 1s' changes it", apply: setWiFi,
		draw: func(d *dice) string { return d.ms(1, 10) }},
	{Key: "outage", Example: "300ms at 1s", Help: "lose everything for a while, counted from the SYN",
		apply: into(listOf(parseOutage), func(s *Scenario) *[]emulator.Outage { return &s.Path.Outages }),
		draw:  func(d *dice) string { return d.ms(20, 500) + " at " + d.rtts(2, 10) }},
	{Key: "syn_proxy", Example: "on", Help: "let the server's handshake show 0.2 ms",
		apply: into(parseSwitch, func(s *Scenario) *bool { return &s.Path.SYNProxy }), draw: on},

	{Key: "trickle", Example: "50 of 1400B every 2ms", Help: "untimed writes before the last response; add 'then 50ms' for a rest",
		apply: into(parseTrickle, func(s *Scenario) *Trickle { return &s.Sender.Trickle }),
		draw:  func(d *dice) string { return d.count(10, 60) + " of " + d.size(200, 8e3) + " every " + d.ms(2, 25) }},
	{Key: "write_rate", Example: "8mbit", Help: "let the server pace its own writes", sweeps: true,
		apply: into(parseRate, func(s *Scenario) *int64 { return &s.Sender.WriteRate }),
		draw:  func(d *dice) string { return d.rates(0.3, 1.5) }},
	{Key: "notsent_lowat", Example: "16kB", Help: "set TCP_NOTSENT_LOWAT, and write this much at a time", sweeps: true,
		apply: into(sizeWithin(500, 1e9), func(s *Scenario) *int64 { return &s.Sender.LowWater }),
		draw:  func(d *dice) string { return d.size(2e3, 32e3) }},
	{Key: "flow_window", Example: "64kB for 400kB", Help: "a window like HTTP/2's, which opens after so many bytes", sweeps: true,
		apply: into(parseNarrow, func(s *Scenario) *Narrow { return &s.Sender.FlowWindow }),
		draw:  func(d *dice) string { return d.size(16e3, 128e3) + " for " + d.size(d.bytes/10, d.bytes/2) }},
	{Key: "send_buffer", Example: "64kB for 1MB", Help: "SO_SNDBUF, which becomes 4 MB after so many bytes", sweeps: true,
		apply: into(parseNarrow, func(s *Scenario) *Narrow { return &s.Sender.Buffer }),
		draw:  func(d *dice) string { return d.size(16e3, 128e3) + " for " + d.size(d.bytes/10, d.bytes/2) }},
	{Key: "fast_open", Example: "on", Help: "send the first request in the SYN",
		apply: into(parseSwitch, func(s *Scenario) *bool { return &s.Sender.FastOpen }), draw: on},
	{Key: "first_window", Example: "8kB", Help: "the window that the client offers at first", sweeps: true,
		apply: into(sizeWithin(1500, 64e3), func(s *Scenario) *int64 { return &s.Receiver.FirstWindow }),
		draw:  func(d *dice) string { return d.size(4e3, 32e3) }},
	{Key: "read_rate", Example: "8mbit", Help: "let the client read this slowly", sweeps: true,
		apply: into(parseRate, func(s *Scenario) *int64 { return &s.Receiver.ReadRate }),
		draw:  func(d *dice) string { return d.rates(0.3, 1) }},
	{Key: "read_stall", Example: "300ms after 100kB", Help: "let the client stop reading for a while, so that its window closes", sweeps: true,
		apply: into(parseStall, func(s *Scenario) *Stall { return &s.Receiver.Stall }),
		draw:  func(d *dice) string { return d.ms(50, 600) + " after " + d.size(d.bytes/20, d.bytes/2) }},

	{Key: "flows", Example: "8", Help: "connections under test", sweeps: true,
		apply: into(countWithin(1, 1000), func(s *Scenario) *int { return &s.Flows }),
		draw:  func(d *dice) string { return d.count(2, 6) }},
	{Key: "stagger", Example: "20ms", Help: "start them this far apart, not together",
		apply: into(parseWait, func(s *Scenario) *time.Duration { return &s.Stagger })},
	{Key: "requests", Example: "5", Help: "answer this many requests on each connection",
		apply: into(countWithin(0, 1000), func(s *Scenario) *int { return &s.Requests })},
	{Key: "pause", Example: "500ms", Help: "idle time between requests", sweeps: true,
		apply: into(parseWait, func(s *Scenario) *time.Duration { return &s.Pause })},
	{Key: "chatter", Example: "20", Help: "first make this many untimed writes of 3 kB, one a round trip",
		apply: into(countWithin(0, 1000), func(s *Scenario) *int { return &s.Chatter }),
		draw:  func(d *dice) string { return d.count(2, 12) }},
	{Key: "repeat", Example: "on", Help: "connect twice in turn, and time the second transfer",
		apply: into(parseSwitch, func(s *Scenario) *bool { return &s.Repeat }), draw: on},
	{Key: "repeat_rate", Example: "5mbit", Help: "repeat, with this rate for the second transfer", apply: setRepeatRate, draw: drawShrinking},
	{Key: "repeat_buffer", Example: "2bdp", Help: "repeat, with this buffer for the second transfer", apply: setRepeatBuffer},
	{Key: "reuse", Example: "on", Help: "repeat on the same connection, after the pause", apply: setReuse},
	{Key: "pooled", Example: "3", Help: "reuse, and time the transfer that follows this many", apply: setPooled,
		draw: func(d *dice) string { return d.with("pause", d.ms(50, 1000), d.count(1, 2)) }},
	{Key: "rivals", Example: "1", Help: "endless competing flows", sweeps: true,
		apply: into(countWithin(0, 100), func(s *Scenario) *int { return &s.Rivals }), draw: drawRival},
	{Key: "rival_cc", Example: "cubic", Help: "their congestion control, one of the kernel's",
		apply: into(parseName, func(s *Scenario) *string { return &s.RivalCC })},
	{Key: "rival_lead", Example: "2s", Help: "how long they run alone first",
		apply: into(parseWait, func(s *Scenario) *time.Duration { return &s.RivalLead })},
	{Key: "time_limit", Example: "5s", Help: "show the time from the first SYN as a share of this",
		apply: into(timeWithin(time.Millisecond, longestLimit), func(s *Scenario) *time.Duration { return &s.TimeLimit })},
}

// drawRateStep is a rise, a fall, or a stall of a few round trips.
func drawRateStep(d *dice) string {
	at := d.rtt * d.between(2, 10)
	if d.IntN(3) == 0 {
		return "0mbit at " + timeText(at) + "," + rateText(d.rate) + " at " + timeText(at+d.rtt*d.between(0.5, 4))
	}
	return rateText(min(d.rate*d.between(0.25, 4), 200e6)) + " at " + timeText(at)
}

// drawRival spares fast links. A rival fills its link for the whole run, so those few cases would take half of a hunt's time.
func drawRival(d *dice) string {
	if d.rate > 40e6 {
		return ""
	}
	return d.with("rival_lead", "1s", "1")
}

// drawShrinking slows the path between two connections, or during a pause of one.
func drawShrinking(d *dice) string {
	if d.IntN(3) > 0 {
		d.also["reuse"], d.also["pause"] = "on", d.ms(200, 1000)
	}
	rate := d.rate * d.between(0.15, 0.6)
	return d.with("repeat_buffer", sizeText(max(d.between(0.5, 2)*rate/8*d.rtt, 15e3)), rateText(rate))
}
