package bpf

// Term is a word that the programs count or report, and its meaning.
type Term struct {
	Name, Help string
}

// The C enums are generated from these lists, numbered from 1 so that 0 means none. The numbers stand
// in live sockets, which outlast an upgrade: only ever append.

// Phases returns the phases of a flow.
func Phases() []Term {
	return []Term{
		{"waiting", "in slow start, but the application has not yet used the window"},
		{"slow_start", "growing the window"},
		{"css", "HyStart++'s Conservative Slow Start"},
		{"unvalidated", "pacing out Careful Resume's jump"},
		{"validating", "growing, until the jump is acknowledged"},
		{"lss", "after the exit: Limited Slow Start"},
		{"drain", "after the exit: shrinking the window to empty the queue"},
		{"recovery", "after the exit: the first recovery, which lands on what got through"},
		{"retreat", "after the exit: the retreat from a jump or a kept window"},
		{"avoidance", "handed over to the kernel's CUBIC or Reno"},
	}
}

// Reasons returns the reasons for leaving slow start.
func Reasons() []Term {
	return []Term{
		{"delay", "the RTT rose"},
		{"ack_train", "a train of ACKs lasted long enough to show a full path"},
		{"plateau", "delivery stopped growing"},
		{"loss", "a segment was lost, on the path or in this host's own queue"},
		{"ecn", "the path marked a segment"},
		{"timeout", "the retransmission timer fired"},
		{"ssthresh", "the window reached a threshold that was already set"},
	}
}

// Verdicts returns the judgements of an exit, by its window over the BDP that the flow measured.
func Verdicts() []Term {
	return []Term{
		{"early", "at most 0.75 of the BDP"},
		{"on_time", "above 0.75 of the BDP, and at most twice it"},
		{"overshoot", "above twice the BDP"},
		{"unknown", "the path never showed the flow its size"},
	}
}

// Events returns what a [Report] can announce. Of two that fall on one ACK, it names the later one.
func Events() []Term {
	return []Term{
		{"start", "a flow began"},
		{"phase", "a flow changed its phase"},
		{"verdict", "a flow's exit was judged"},
		{"resume", "a flow returned to slow start, after an undo, idleness or a rise in the path's rate"},
		{"exit", "a flow left slow start"},
		{"close", "a flow ended"},
	}
}

// Failures returns what can go wrong inside the programs. None of them stops a flow.
func Failures() []Term {
	return []Term{
		{"no_memory", "a flow got no memory for its state, and ran plain slow start"},
		{"bad_parameters", "the parameter map was empty or out of range, and a flow ran on the defaults"},
		{"event_dropped", "the ring buffer was full, and an event was not traced"},
		{"path_not_saved", "a record of a path or a prefix could not be stored"},
		{"handover_refused", "the kernel would not give a flow to BBR, and it went on as CUBIC"},
	}
}

// Totals returns the plain counters. At any quiet moment flows_started + flows_resumed equals
// the exits + closed_in_slow_start + the live flows in the phases from waiting to validating.
func Totals() []Term {
	return []Term{
		{"flows_started", "connections that began with this congestion control"},
		{"flows_resumed", "returns to slow start, after an undone reduction, idleness or a rise in the path's rate"},
		{"closed_in_slow_start", "connections that ended before they left slow start"},
		{"flows_closed", "connections that ended, or moved to another congestion control"},
		{"sent_bytes", "bytes that the closed flows sent, retransmissions included"},
		{"retransmitted_bytes", "bytes that the closed flows sent again"},
		{"retransmitting_flows", "closed flows that sent anything again"},
		{"retransmitted_segments", "segments that the closed flows sent again"},
		{"retransmitted_segments_squared", "the sum of each closed flow's square of that, for its variance"},
		{"handed_over", "closed flows that went on under the kernel's BBR"},
		{"handed_over_full", "those of them whose path was full, so that BBR skipped its own start-up"},
		{"prefixes_evicted", "records of prefixes that had to make room for others"},
		{"lossy_overshoots", "overshoots after which the flow had sent something again"},
	}
}

// termName returns the name that number stands for, or "" for none.
func termName(terms []Term, number uint8) string {
	if number == 0 || int(number) > len(terms) {
		return ""
	}
	return terms[number-1].Name
}
