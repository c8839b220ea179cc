package bpf

import (
	"net/netip"
	"time"
)

// Report is a flow's state at one moment.
// Windows are in segments. A name, time or window that the flow does not have yet is empty or 0.
type Report struct {
	// Event is one of [Events], or empty if the report is from socket storage.
	Event string
	// Time is on the clock of [ssctl/maps.Now].
	Time          time.Duration
	Local, Remote netip.AddrPort
	// Namespace is the inode number of the flow's network namespace.
	Namespace uint32
	// Arm is the trial arm that the flow counts in.
	Arm uint32
	// Phase, Reason and Verdict are among [Phases], [Reasons] and [Verdicts].
	Phase, Reason, Verdict string

	Cwnd, Ssthresh, InFlight, MSS, Round uint32
	// ExitCwnd is the window with which the flow left slow start; BDP is the most that it has measured.
	ExitCwnd, BDP       uint32
	SmoothedRTT, MinRTT time.Duration
	// PacingRate is in bytes per second, and 0 unless the flow is paced.
	PacingRate                     uint64
	BytesAcked, BytesRetransmitted uint64

	// Variables are the algorithm's own.
	Variables []Variable
}

// Variable is one number of an algorithm's state, named as in its C file. Units are in the name.
type Variable struct {
	Name  string
	Value uint64
}
