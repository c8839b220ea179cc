// Package outcome holds what the lab measured, judges it and sums it up.
package outcome

import "time"

// Run is what one run measured. Windows are in segments. With several flows, counts are their sum,
// and Exit, Phases and Samples are the first one's.
type Run struct {
	Seed uint64 `json:"seed"`
	// Seconds runs from the first byte written to the last one read. Over several requests it is their
	// sum; over flows that start together, the slowest one's; over staggered flows, their mean.
	Seconds    float64 `json:"seconds"`
	LimitRatio float64 `json:"limit_ratio"` // to the time at line rate, headers included, plus one crossing

	HandshakeSeconds float64 `json:"handshake_seconds,omitzero"` // before a transfer

	RetransmittedBytes    int64   `json:"retransmitted_bytes"`
	RetransmittedSegments int64   `json:"retransmitted_segments"`
	Timeouts              int64   `json:"timeouts"`
	Recoveries            int64   `json:"recoveries"`
	WindowAfterRecovery   uint32  `json:"window_after_recovery,omitzero"` // after the first
	PeakQueueSeconds      float64 `json:"peak_queue_seconds"`
	KernelHyStarts        int64   `json:"kernel_hystarts"` // how often the kernel's own HyStart fired, in rivals too
	Exit                  *Exit   `json:"exit"`            // nil if the flow ended in slow start

	Fairness             float64 `json:"fairness,omitzero"`               // Jain's index of several flows' rates
	FirstTransferSeconds float64 `json:"first_transfer_seconds,omitzero"` // where the transfer is repeated
	Rivals               *Harm   `json:"rivals,omitzero"`
	BufferLimit          string  `json:"buffer_limit,omitzero"` // "send" or "receive", if that socket buffer held the flow back

	LatenessSeconds float64 `json:"lateness_seconds"` // the furthest that the lab fell behind
	Disturbed       bool    `json:"disturbed"`        // it fell too far behind for the run to be trusted
	Unfinished      bool    `json:"unfinished"`       // the run was given up, and Seconds is only a lower bound

	// With traffic, Seconds is the sum over the visits, and LimitRatio is the geometric mean over their
	// responses above one initial window.
	Visits []Visit `json:"visits,omitzero"`
	// With the user's programs, Seconds is how long the client ran.
	Exchange *Exchange `json:"exchange,omitzero"`

	Phases  []Phase  `json:"phases,omitzero"` // known for ssctl's algorithms
	Samples []Sample `json:"samples,omitzero"`
	Flows   []Series `json:"flows,omitzero"` // every connection that was timed, in the order of their starts
	Capture string   `json:"pcap,omitzero"`  // the file that has the sender's packets
}

// Series is one connection's state over time. Its clock is that of the whole run.
type Series struct {
	Flow    int          `json:"flow"` // counted from 1
	Port    uint16       `json:"port"` // the sender's, by which a capture knows it
	Samples []FlowSample `json:"samples"`
}

// FlowSample is a [Sample] with all that explains it.
type FlowSample struct {
	Sample
	Threshold  uint32 `json:"ssthresh,omitzero"`
	PacingRate uint64 `json:"pacing_bytes_per_second"` // it binds only a flow that is paced
	BytesAcked uint64 `json:"acked_bytes"`
	// These are known for ssctl's algorithms, while the flow has state of theirs.
	Phase     string            `json:"phase,omitzero"`
	Variables map[string]uint64 `json:"variables,omitzero"`
}

// Exchange is what the user's server sent to their client.
type Exchange struct {
	// Seconds runs from the first SYN to the arrival of the last data, and so leaves out how long the client
	// takes to start and to end. It is zero if no packet was larger than 128 bytes.
	Seconds     float64 `json:"seconds"`
	Connections int     `json:"connections"`
	Bytes       int64   `json:"bytes"` // without retransmissions
}

// Exit is the end of the first slow start.
type Exit struct {
	Seconds   float64 `json:"seconds"`
	Reason    string  `json:"reason"`
	Window    uint32  `json:"window"`
	WindowBDP float64 `json:"window_bdp"` // over the flow's fair share of the BDP
	Timing    Timing  `json:"timing"`

	// KernelVerdict is how one of ssctl's algorithms judged the exit from the BDP that it measured:
	// "early", "on_time", "overshoot" or "unknown". TrueVerdict is the same judgement from the real BDP.
	KernelVerdict string `json:"kernel_verdict,omitzero"`
	TrueVerdict   string `json:"true_verdict"`
}

// Timing places an exit between the path's filling and its overflowing.
type Timing string

// The timings of an exit.
const (
	Early     Timing = "early"      // before any loss, with a window below the BDP
	OnTime    Timing = "on_time"    // before any loss, with the path full
	AfterLoss Timing = "after_loss" // caused by a loss, or when the buffer had already overflowed
)

// Harm is how the competing flows fared during the transfer.
type Harm struct {
	RetransmittedSegments int64 `json:"retransmitted_segments"`
	// RateShare is their rate during the transfer over their rate just before it.
	RateShare float64 `json:"rate_share"`
}

// Phase is the start of one of an algorithm's phases.
type Phase struct {
	Seconds float64 `json:"seconds"`
	Name    string  `json:"name"`
}

// Sample is the sender's state at one time.
type Sample struct {
	Seconds       float64 `json:"seconds"`
	Window        uint32  `json:"window"`
	InFlight      uint32  `json:"in_flight"`
	RTTSeconds    float64 `json:"rtt_seconds"`            // smoothed
	Retransmitted uint32  `json:"retransmitted_segments"` // so far
	Recovering    bool    `json:"recovering"`
}

// The thresholds of the verdict that the kernel side reaches, in BDPs.
const (
	earlyAtMost    = 0.75
	overshootAbove = 2
)

// Judge fills in what follows from the true path. overflow is when its buffer first dropped, if it did.
func Judge(e *Exit, bdp float64, overflow time.Duration) {
	e.WindowBDP = float64(e.Window) / bdp
	switch {
	case e.Reason == "loss" || e.Reason == "timeout" || overflow > 0 && overflow.Seconds() <= e.Seconds:
		e.Timing = AfterLoss
	case e.WindowBDP < 1:
		e.Timing = Early
	default:
		e.Timing = OnTime
	}
	switch {
	case e.WindowBDP <= earlyAtMost:
		e.TrueVerdict = "early"
	case e.WindowBDP > overshootAbove:
		e.TrueVerdict = "overshoot"
	default:
		e.TrueVerdict = "on_time"
	}
}
