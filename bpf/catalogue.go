package bpf

import (
	"slices"

	"ssctl/internal/text/invalid"
)

// Each entry has its code in c/algorithms/NAME.c. Run go generate after any change here.
var catalogue = []*Algorithm{
	{
		Name:       "glide",
		Summary:    "triples each round up to a ceiling that it reads from ACK trains",
		Source:     "ssctl's own design",
		Growth:     3,
		Revision:   4,
		Parameters: slices.Concat(glideParameters, sharedParameters(sharedDefaults{pacing: on, keepWindow: on, recovery: delivered})),
		Actions:    slices.Concat(glideActions, sharedActions),
	},
	{
		Name:       "hystartpp",
		Summary:    "slows down when the RTT rises, and leaves only if it stays up",
		Source:     "RFC 9406",
		Growth:     2,
		Revision:   4,
		Parameters: slices.Concat(hystartppParameters, sharedParameters(sharedDefaults{pacing: on, recovery: delivered})),
		Actions:    slices.Concat(hystartppActions, sharedActions),
		rules:      []rule{threshInOrder},
	},
	{
		Name:       "search",
		Summary:    "leaves when delivery stops growing; needs a very deep buffer",
		Source:     "draft-chung-ccwg-search",
		Growth:     2,
		Revision:   4,
		Parameters: slices.Concat(searchParameters, sharedParameters(sharedDefaults{pacing: on, recovery: delivered})),
		Actions:    slices.Concat(searchActions, sharedActions),
		rules:      []rule{binsFit},
	},
	{
		Name:       "rapidstart",
		Summary:    "triples each round until a queue forms, then recovers to what got through",
		Source:     "draft-kazuho-ccwg-rapid-start",
		Growth:     3,
		Revision:   4,
		Parameters: slices.Concat(rapidstartParameters, hystartppParameters, searchParameters, sharedParameters(sharedDefaults{pacing: on, recovery: delivered})),
		Actions:    slices.Concat(rapidstartActions, hystartppActions, searchActions, sharedActions),
		rules:      []rule{threshInOrder, binsFit},
	},
	{
		Name:       "classic",
		Summary:    "doubles each round until loss; a control",
		Source:     "RFC 5681",
		Growth:     2,
		Revision:   4,
		Parameters: sharedParameters(sharedDefaults{}),
		Actions:    sharedActions,
	},
	{
		Name:       "hystart",
		Summary:    "leaves on an ACK train or a higher RTT, as Linux CUBIC does; a control",
		Source:     "Linux CUBIC",
		Growth:     2,
		Revision:   4,
		Parameters: slices.Concat(hystartParameters, sharedParameters(sharedDefaults{})),
		Actions:    sharedActions,
		rules:      []rule{threshInOrder},
	},
}

// sharedDefaults are where the algorithms differ. With all zeros a flow behaves as under Linux.
type sharedDefaults struct{ pacing, keepWindow, recovery uint32 }

const delivered = 1 // among the choices of recovery

// sharedParameters belong to the shared layer, so every algorithm has them.
func sharedParameters(defaults sharedDefaults) []Parameter {
	return []Parameter{
		{Key: "avoidance", Kind: Choice, Choices: []string{"cubic", "reno", "bbr"},
			Help: "the kernel's algorithm that takes over after start-up"},
		{Key: "after_idle", Kind: Switch, Default: off,
			Help: "run start-up again when the window restarts after idleness"},
		{Key: "pacing", Kind: Switch, Default: defaults.pacing,
			Help: "pace start-up where the RTT is 1 ms or more; a jump of the window is paced either way"},
		{Key: "resume", Kind: Switch, Default: off,
			Help: "Careful Resume: jump to half of what the path carried last time"},
		{Key: "max_jump", Kind: Count, Zero: "unlimited", Min: 1, Max: 1_000_000,
			Help: "the largest window that Careful Resume jumps to, in segments"},
		{Key: "resume_lifetime", Kind: Duration, Default: 300 * second, Min: millisecond, Max: 3600 * second,
			Help: "how long a record of a path or a prefix is trusted"},
		{Key: "resume_beta", Kind: Ratio, Default: one / 2, Min: one / 10, Max: one,
			Help: "after Careful Resume's retreat, ssthresh is this share of what got through"},
		{Key: "recovery", Kind: Choice, Choices: []string{"plain", "delivered"}, Default: defaults.recovery,
			Help: "the first congestion reduces the window itself (plain), or the part of it that got through"},
		{Key: "keep_window", Kind: Switch, Default: defaults.keepWindow,
			Help: "start each response at the window that the last one left, paced and on probation"},
		{Key: "keep_lifetime", Kind: Duration, Default: 60 * second, Min: millisecond, Max: 300 * second,
			Help: "the pause over which a kept window fades to the initial one"},
	}
}

var sharedActions = []Term{
	{"resume_jump", "Careful Resume raised the window from a saved record"},
	{"resume_retreat", "Careful Resume met congestion after a jump, and retreated"},
	{"kept_window", "a response after a pause began with the window that was kept"},
	{"kept_window_retreat", "a kept window met congestion, and the flow retreated"},
	{"kept_window_expired", "a pause outlasted keep_lifetime, and the flow began from the initial window"},
}

// delayParameters shape the RTT rise that both HyStarts look for.
var delayParameters = []Parameter{
	{Key: "min_rtt_thresh", Kind: Duration, Default: 4 * millisecond, Min: 1, Max: 10 * second,
		Help: "the least RTT rise that counts as a queue"},
	{Key: "max_rtt_thresh", Kind: Duration, Default: 16 * millisecond, Min: 1, Max: 10 * second,
		Help: "an RTT rise that always counts as a queue"},
	{Key: "min_rtt_divisor", Kind: Count, Default: 8, Min: 1, Max: 1000,
		Help: "between those two, a rise of the RTT divided by this counts"},
	{Key: "n_rtt_sample", Kind: Count, Default: 8, Min: 1, Max: 1000,
		Help: "RTT samples that a round needs before it is judged"},
}

func threshInOrder(values Values) error {
	if least, most := values["min_rtt_thresh"], values["max_rtt_thresh"]; least > most {
		format := Parameter{Kind: Duration}.Format
		return invalid.Errorf("min_rtt_thresh (%s) is above max_rtt_thresh (%s); set both at once",
			format(least), format(most))
	}
	return nil
}

var hystartParameters = slices.Concat(delayParameters, []Parameter{
	{Key: "low_cwnd", Kind: Count, Default: 16, Max: 1_000_000,
		Help: "the window, in segments, from which the tests run"},
	{Key: "ack_delta", Kind: Duration, Default: 2 * millisecond, Min: 1, Max: 10 * second,
		Help: "the longest gap between two ACKs of one train"},
	{Key: "detect", Kind: Choice, Choices: []string{"both", "ack_train", "delay"},
		Help: "which tests may end slow start"},
})

var hystartppParameters = slices.Concat(delayParameters, []Parameter{
	{Key: "css_growth_divisor", Kind: Count, Default: 4, Min: 2, Max: 16,
		Help: "Conservative Slow Start (CSS) grows this many times slower"},
	{Key: "css_rounds", Kind: Count, Default: 5, Min: 1, Max: 100,
		Help: "rounds of CSS before congestion avoidance"},
	{Key: "l", Kind: Count, Zero: "unlimited", Default: 8, Min: 1, Max: 1_000_000,
		Help: "the most segments of one ACK that count for growth, when not paced"},
	{Key: "l_paced", Kind: Count, Zero: "unlimited", Min: 1, Max: 1_000_000,
		Help: "the same limit when paced"},
	{Key: "low_cwnd", Kind: Count, Max: 1_000_000,
		Help: "the window, in segments, from which the delay test runs (draft-03: 16)"},
	{Key: "mode", Kind: Choice, Choices: []string{"css", "lss"},
		Help: "what follows the delay test: CSS, or draft-01's Limited Slow Start (LSS)"},
	{Key: "lss_divisor", Kind: Ratio, Default: 250, Min: 1, Max: 500,
		Help: "each round of LSS adds this share of ssthresh"},
})

var hystartppActions = []Term{
	{"css_entry", "the RTT rose and Conservative Slow Start began"},
	{"css_resumption", "the RTT fell again and slow start resumed"},
}

// searchRing is SEARCH_RING in c/algorithms/search.c.
const searchRing = 64

var searchParameters = []Parameter{
	{Key: "version", Kind: Choice, Choices: []string{"2", "4"}, Default: 1,
		Help: "compare delivery with twice that of an RTT ago (2), or with what was sent then (4)"},
	{Key: "window_factor", Kind: Ratio, Default: 3500, Min: one, Max: 20 * one,
		Help: "the length of the compared windows, in initial RTTs"},
	{Key: "w", Kind: Count, Default: 10, Min: 2, Max: searchRing - 2,
		Help: "bins in a window"},
	{Key: "extra_bins", Kind: Count, Default: 40, Min: 2, Max: searchRing - 2,
		Help: "older bins, kept to look one RTT back (draft-02: 15)"},
	{Key: "min_bin", Kind: Duration, Default: 250, Min: 1, Max: second,
		Help: "the shortest bin; below it, bins would measure the scheduler and not the path"},
	{Key: "thresh", Kind: Ratio, Zero: "auto", Min: 1, Max: one,
		Help: "the shortfall in delivery that ends slow start; auto is 0.35 in version 2, 0.26 in version 4"},
	{Key: "interpolate", Kind: Switch, Default: on,
		Help: "option A: look back by a fraction of a bin too"},
	{Key: "rollback", Kind: Switch, Default: off,
		Help: "option B: on leaving, take off what the last two initial RTTs added"},
	{Key: "shrink_window", Kind: Switch, Default: on,
		Help: "option C: compare shorter windows when the RTT has outgrown the bins"},
	{Key: "drain", Kind: Switch, Default: off,
		Help: "on leaving, drain the queue gradually; takes precedence over rollback"},
	{Key: "drain_bins", Kind: Count, Default: 3, Min: 1, Max: searchRing - 2,
		Help: "the drain aims at what this many bins delivered, times drain_gain"},
	{Key: "drain_gain", Kind: Ratio, Default: 1250, Min: one / 2, Max: 4 * one,
		Help: "the drain's headroom over what was delivered"},
	{Key: "drain_divisor", Kind: Count, Default: 3, Min: 2, Max: 16,
		Help: "the drain sends one segment for this many acknowledged"},
}

func binsFit(values Values) error {
	if bins := values["w"] + values["extra_bins"]; bins > searchRing {
		return invalid.Errorf("w + extra_bins is %d, but a flow keeps at most %d bins; lower one of them", bins, searchRing)
	}
	return nil
}

var searchActions = []Term{
	{"search_skip", "SEARCH could not compare, since the RTT had outgrown its bins"},
	{"search_reset", "SEARCH started its history afresh after a gap"},
}

var rapidstartParameters = []Parameter{
	{Key: "first_window", Kind: Ratio, Default: 2 * one, Min: one, Max: 2 * one,
		Help: "the first window, in initial windows of at most ten segments; what it adds is paced"},
	{Key: "rtt_margin", Kind: Duration, Default: 4 * millisecond, Max: 10 * second,
		Help: "triple only while the RTT floor is within this of the minimum RTT"},
	{Key: "rtt_factor", Kind: Ratio, Default: 1100, Min: one, Max: 4 * one,
		Help: "triple only while the RTT floor is within this multiple of the minimum RTT"},
	{Key: "exit", Kind: Choice, Choices: []string{"none", "hystartpp", "search"},
		Help: "a detector that may end start-up before loss; its parameters follow"},
}

var rapidstartActions = []Term{
	{"round_3x", "a round of Rapid Start ended at triple growth"},
	{"round_2x", "a round of Rapid Start ended at double growth"},
}

var glideParameters = []Parameter{
	{Key: "first_window", Kind: Ratio, Zero: "auto", Min: one, Max: 2 * one,
		Help: "the first window, in initial windows; auto takes what the path has shown room for"},
	{Key: "headroom", Kind: Ratio, Default: 150, Min: 50, Max: 2 * one,
		Help: "the queue that start-up may build, as a share of the minimum RTT"},
	{Key: "min_headroom", Kind: Duration, Default: millisecond, Min: 1, Max: second,
		Help: "the least such queue, which short paths need for the bursts of offloads"},
	{Key: "flat_rounds", Kind: Count, Default: 2, Min: 1, Max: 100,
		Help: "rounds with a standing queue and no more delivery that end start-up"},
	{Key: "max_first_window", Kind: Count, Default: 64, Min: 10, Max: 256,
		Help: "the largest first window that auto gives, in segments"},
	{Key: "learn", Kind: Switch, Default: on,
		Help: "keep a record of each client prefix (/24, /48), for the connections that follow"},
	{Key: "start_again", Kind: Switch, Default: on,
		Help: "return to start-up if the queue vanishes before the flow has met congestion"},
	{Key: "lone_loss", Kind: Switch, Default: on,
		Help: "return to start-up after a loss that came without a queue, far below the path's size"},
}

var glideActions = []Term{
	{"round_capped", "a round of glide ended with the window at its ceiling"},
	{"first_window_earned", "the path had shown room, and the first window was above 20 segments"},
	{"first_window_withheld", "the first window was the kernel's, since the path had shown no room or had lost one"},
	{"started_again", "the queue vanished after the exit, and start-up ran again"},
	{"lone_loss", "a few segments were lost far below the path's size, and start-up went on after the reduction"},
	{"policed", "bursts were lost far below the path's size, and start-up went on at an even pace"},
}
