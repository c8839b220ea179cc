package scenario

import (
	"slices"
	"time"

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
	{Key: "rate_trace", Example: "FILE", Help: "replay a trace instead of a steady rate: times and rates, or mahimahi's", isFile: true, apply: fromTrace(setRateTrace)},
	{Key: "rate_step", Example: "50mbit at 1s", Help: "change the rate at these times", apply: setRateSteps},
	{Key: "rtt", Example: "50ms", Help: "the round trip with nothing queued", sweeps: true,
		apply: into(timeWithin(100*time.Microsecond, 5*time.Second), func(s *Scenario) *time.Duration { return &s.Path.RTT })},
	{Key: "delay_trace", Example: "FILE", Help: "replay one-way delays, in ms, a line for every 10 ms", isFile: true, apply: fromTrace(setDelayTrace)},
	{Key: "mtu", Example: "1500", Help: "bytes in a full packet",
		apply: into(countWithin(576, 9000), func(s *Scenario) *int { return &s.Path.MTU })},
	{Key: "buffer", Example: "1bdp", Help: "the queue, in BDPs, bytes or packets", sweeps: true, apply: setBuffer},
	{Key: "size", Example: "4MB", Help: "bytes in each transfer", sweeps: true,
		apply: into(parseSize, func(s *Scenario) *int64 { return &s.Size })},
	{Key: "responses", Example: "4kB,80kB,rest 400ms,40kB", Help: "what a client asks for in turn, in place of size", apply: setResponses},
	{Key: "traffic", Example: "web", Help: "visits in place of transfers: web, video, api, pages, or a HAR or CSV file", isFile: true, apply: setTraffic},
	{Key: "visits", Example: "6", Help: "visits in each run of that traffic",
		apply: into(countWithin(1, 300), func(s *Scenario) *int { return &s.Traffic.Visits })},
	{Key: "ipv6", Example: "on", Help: "use IPv6",
		apply: into(parseSwitch, func(s *Scenario) *bool { return &s.IPv6 })},
	{Key: "socket_buffers", Example: "stock", Help: "large, or the kernel's stock limits",
		apply: into(parseStock, func(s *Scenario) *bool { return &s.StockBuffers })},

	{Key: "policer", Example: "300kB", Help: "a token bucket of this size instead of a queue", sweeps: true,
		apply: into(sizeWithin(10e3, 1e9), func(s *Scenario) *int64 { return &s.Path.Policer })},
	{Key: "shaper", Example: "300kB", Help: "drain the queue through a token bucket of this size", sweeps: true,
		apply: into(sizeWithin(576, 1e9), func(s *Scenario) *int64 { return &s.Path.Shaper })},
	{Key: "codel", Example: "5ms", Help: "manage the queue by CoDel with this target; '5ms for 100ms' also sets its interval", sweeps: true, apply: setCoDel},
	{Key: "cross", Example: "20mbit", Help: "cross traffic that ignores loss; '20mbit for 200ms at 300ms' is one burst", sweeps: true, apply: setCross},
	{Key: "data_batch", Example: "4ms", Help: "release data only on multiples of this", sweeps: true,
		apply: into(parseJitter, func(s *Scenario) *time.Duration { return &s.Path.DataBatch })},
	{Key: "ecn", Example: "20%", Help: "mark packets when the queue is above this share of the buffer, or size", sweeps: true, apply: setECN},
	{Key: "loss", Example: "0.1%", Help: "random loss of data segments", sweeps: true,
		apply: into(parseShare, func(s *Scenario) *float64 { return &s.Path.Loss })},
	{Key: "drop", Example: "60,61", Help: "lose the segments with these numbers",
		apply: into(listOf(parseSegment), func(s *Scenario) *[]int { return &s.Path.Drop })},
	{Key: "mark", Example: "60,61", Help: "mark the segments with these numbers",
		apply: into(listOf(parseSegment), func(s *Scenario) *[]int { return &s.Path.Mark })},
	{Key: "reorder", Example: "60 by 25ms", Help: "delay these segments, and let others overtake",
		apply: into(listOf(parseLate), func(s *Scenario) *[]emulator.Late { return &s.Path.Reorder })},

	{Key: "noise", Example: "3ms", Help: "delay each ACK at random, by up to this", sweeps: true,
		apply: into(parseJitter, func(s *Scenario) *time.Duration { return &s.Path.Noise })},
	{Key: "swing", Example: "12ms at 10Hz", Help: "delay ACKs by a sine of this size, peak to peak", sweeps: true, apply: setSwing},
	{Key: "spike", Example: "30ms for 160ms at 300ms", Help: "delay ACKs for a while, counted from the SYN",
		apply: into(listOf(parseSpike), func(s *Scenario) *[]emulator.Spike { return &s.Path.Spikes })},
	{Key: "batch", Example: "8ms", Help: "release ACKs only on multiples of this", sweeps: true,
		apply: into(parseJitter, func(s *Scenario) *time.Duration { return &s.Path.Batch })},
	{Key: "thin", Example: "on", Help: "keep only the newest ACK of each batch",
		apply: into(parseSwitch, func(s *Scenario) *bool { return &s.Path.Thin })},
	{Key: "stretch", Example: "25%", Help: "acknowledge only once for this share of what is in flight", sweeps: true,
		apply: into(parseShare, func(s *Scenario) *float64 { return &s.Path.Stretch })},
	{Key: "wifi", Example: "7ms", Help: "C4's Wi-Fi, with this mean delay each way; '1ms,12ms at 1s' changes it", apply: setWiFi},
	{Key: "outage", Example: "300ms at 1s", Help: "lose everything for a while, counted from the SYN",
		apply: into(listOf(parseOutage), func(s *Scenario) *[]emulator.Outage { return &s.Path.Outages })},
	{Key: "syn_proxy", Example: "on", Help: "let the server's handshake show 0.2 ms",
		apply: into(parseSwitch, func(s *Scenario) *bool { return &s.Path.SYNProxy })},

	{Key: "trickle", Example: "50 of 1400B every 2ms", Help: "untimed writes before the last response; add 'then 50ms' for a rest",
		apply: into(parseTrickle, func(s *Scenario) *Trickle { return &s.Sender.Trickle })},
	{Key: "write_rate", Example: "8mbit", Help: "let the server pace its own writes", sweeps: true,
		apply: into(parseRate, func(s *Scenario) *int64 { return &s.Sender.WriteRate })},
	{Key: "notsent_lowat", Example: "16kB", Help: "set TCP_NOTSENT_LOWAT, and write this much at a time", sweeps: true,
		apply: into(sizeWithin(500, 1e9), func(s *Scenario) *int64 { return &s.Sender.LowWater })},
	{Key: "flow_window", Example: "64kB for 400kB", Help: "a window like HTTP/2's, which opens after so many bytes", sweeps: true,
		apply: into(parseNarrow, func(s *Scenario) *Narrow { return &s.Sender.FlowWindow })},
	{Key: "send_buffer", Example: "64kB for 1MB", Help: "SO_SNDBUF, which becomes 4 MB after so many bytes", sweeps: true,
		apply: into(parseNarrow, func(s *Scenario) *Narrow { return &s.Sender.Buffer })},
	{Key: "fast_open", Example: "on", Help: "send the first request in the SYN",
		apply: into(parseSwitch, func(s *Scenario) *bool { return &s.Sender.FastOpen })},
	{Key: "first_window", Example: "8kB", Help: "the window that the client offers at first", sweeps: true,
		apply: into(sizeWithin(1500, 64e3), func(s *Scenario) *int64 { return &s.Receiver.FirstWindow })},
	{Key: "read_rate", Example: "8mbit", Help: "let the client read this slowly", sweeps: true,
		apply: into(parseRate, func(s *Scenario) *int64 { return &s.Receiver.ReadRate })},
	{Key: "read_stall", Example: "300ms after 100kB", Help: "let the client stop reading for a while, so that its window closes", sweeps: true,
		apply: into(parseStall, func(s *Scenario) *Stall { return &s.Receiver.Stall })},

	{Key: "flows", Example: "8", Help: "connections under test", sweeps: true,
		apply: into(countWithin(1, 1000), func(s *Scenario) *int { return &s.Flows })},
	{Key: "stagger", Example: "20ms", Help: "start them this far apart, not together",
		apply: into(parseWait, func(s *Scenario) *time.Duration { return &s.Stagger })},
	{Key: "requests", Example: "5", Help: "answer this many requests on each connection",
		apply: into(countWithin(0, 1000), func(s *Scenario) *int { return &s.Requests })},
	{Key: "pause", Example: "500ms", Help: "idle time between requests", sweeps: true,
		apply: into(parseWait, func(s *Scenario) *time.Duration { return &s.Pause })},
	{Key: "chatter", Example: "20", Help: "first make this many untimed writes of 3 kB, one a round trip",
		apply: into(countWithin(0, 1000), func(s *Scenario) *int { return &s.Chatter })},
	{Key: "repeat", Example: "on", Help: "connect twice in turn, and time the second transfer",
		apply: into(parseSwitch, func(s *Scenario) *bool { return &s.Repeat })},
	{Key: "repeat_rate", Example: "5mbit", Help: "repeat, with this rate for the second transfer", apply: setRepeatRate},
	{Key: "repeat_buffer", Example: "2bdp", Help: "repeat, with this buffer for the second transfer", apply: setRepeatBuffer},
	{Key: "reuse", Example: "on", Help: "repeat on the same connection, after the pause", apply: setReuse},
	{Key: "pooled", Example: "3", Help: "reuse, and time the transfer that follows this many", apply: setPooled},
	{Key: "rivals", Example: "1", Help: "endless competing flows", sweeps: true,
		apply: into(countWithin(0, 100), func(s *Scenario) *int { return &s.Rivals })},
	{Key: "rival_cc", Example: "cubic", Help: "their congestion control, one of the kernel's",
		apply: into(parseName, func(s *Scenario) *string { return &s.RivalCC })},
	{Key: "rival_lead", Example: "2s", Help: "how long they run alone first",
		apply: into(parseWait, func(s *Scenario) *time.Duration { return &s.RivalLead })},
	{Key: "time_limit", Example: "5s", Help: "show the time from the first SYN as a share of this",
		apply: into(timeWithin(time.Millisecond, longestLimit), func(s *Scenario) *time.Duration { return &s.TimeLimit })},
}
