package bpf

import (
	"fmt"
	"math"
	"net/netip"
	"time"
	"unsafe"

	"ssctl/bpf/internal/object"
)

// Report is a flow's state at one moment.
// Windows are in segments. A name, time or window that the flow does not have yet is empty or 0.
type Report struct {
	// Event is one of [Events], or empty if the report is from socket storage.
	Event string
	// Time is on CLOCK_MONOTONIC.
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

// reportSize is the length of one encoded [Report].
const reportSize = int(unsafe.Sizeof(object.RawReport{}))

// Decode reads one record of the events map.
func (d *Decoder) Decode(record []byte) (Report, error) {
	if len(record) != reportSize {
		return Report{}, fmt.Errorf("a flow's report has %d bytes, not %d", len(record), reportSize)
	}
	// A plain copy: reflection could not keep up with a busy host.
	var raw object.RawReport
	copy(unsafe.Slice((*byte)(unsafe.Pointer(&raw)), reportSize), record)

	report := Report{
		Event: termName(d.events, raw.Event), Time: time.Duration(raw.TimeNs),
		Local:     netip.AddrPortFrom(netip.AddrFrom16(raw.Local.Bytes).Unmap(), raw.LocalPort),
		Remote:    netip.AddrPortFrom(netip.AddrFrom16(raw.Remote.Bytes).Unmap(), raw.RemotePort),
		Namespace: raw.NetnsInode, Arm: raw.Arm,
		Phase: termName(d.phases, raw.Phase), Reason: termName(d.reasons, raw.Reason),
		Verdict: termName(d.verdicts, raw.Verdict),
		Cwnd:    raw.Cwnd, Ssthresh: raw.Ssthresh, InFlight: raw.InFlight, MSS: raw.Mss, Round: raw.Round,
		ExitCwnd: raw.ExitCwnd, BDP: raw.Bdp,
		SmoothedRTT: time.Duration(raw.SrttUs) * time.Microsecond,
		MinRTT:      time.Duration(raw.MinRttUs) * time.Microsecond,
		PacingRate:  raw.PacingRate, BytesAcked: raw.BytesAcked, BytesRetransmitted: raw.BytesRetrans,
	}
	if report.Ssthresh >= math.MaxInt32 { // the kernel's "not set"
		report.Ssthresh = 0
	}
	if raw.HasState {
		report.Variables = d.variables(raw.State[:])
	}
	return report, nil
}
