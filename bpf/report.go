package bpf

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"time"
	"unsafe"

	"github.com/cilium/ebpf/btf"
)

// Report is a flow's state at one moment. The ring buffer and both iterators produce it.
// Windows are in segments. A name, time or window that the flow does not have yet is empty or 0.
type Report struct {
	// Event is one of [Events], or empty in an iterator's report.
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

// ReportSize is the length of one encoded [Report].
const ReportSize = int(unsafe.Sizeof(rawReport{}))

// Decoder reads the reports of one algorithm.
type Decoder struct {
	fields                            []stateField
	events, phases, reasons, verdicts []Term
}

type stateField struct {
	name         string
	offset, size int
}

// Decoder returns a reader of the algorithm's reports. It learns the variables from the object's BTF.
func (a *Algorithm) Decoder() (*Decoder, error) {
	spec, err := a.parse()
	if err != nil {
		return nil, err
	}
	var state *btf.Struct
	if err := spec.Types.TypeByName(a.Name+"_state", &state); err != nil {
		return nil, fmt.Errorf("object of %s: %w", a.Name, err)
	}
	return &Decoder{stateFields(state, "", 0), Events(), Phases(), Reasons(), Verdicts()}, nil
}

// stateFields lists the integers that a report has room for. Arrays are history, and left out.
func stateFields(state *btf.Struct, prefix string, base int) []stateField {
	var fields []stateField
	for _, member := range state.Members {
		offset := base + int(member.Offset.Bytes())
		switch typ := btf.UnderlyingType(member.Type).(type) {
		case *btf.Struct:
			fields = append(fields, stateFields(typ, prefix+member.Name+".", offset)...)
		case *btf.Int:
			if offset+int(typ.Size) <= len(rawReport{}.State) {
				fields = append(fields, stateField{prefix + member.Name, offset, int(typ.Size)})
			}
		}
	}
	return fields
}

// Decode reads one record of [ReportSize] bytes.
func (d *Decoder) Decode(record []byte) (Report, error) {
	if len(record) != ReportSize {
		return Report{}, fmt.Errorf("a flow's report has %d bytes, not %d", len(record), ReportSize)
	}
	// A plain copy: listing 100,000 flows through reflection would take most of a second.
	var raw rawReport
	copy(unsafe.Slice((*byte)(unsafe.Pointer(&raw)), ReportSize), record)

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
		report.Variables = make([]Variable, len(d.fields))
		for i, field := range d.fields {
			var word [8]byte
			copy(word[:], raw.State[field.offset:field.offset+field.size])
			report.Variables[i] = Variable{field.name, binary.LittleEndian.Uint64(word[:])}
		}
	}
	return report, nil
}
