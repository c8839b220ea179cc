package bpf

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/cilium/ebpf/btf"

	"ssctl/bpf/internal/object"
)

// Decoder reads what one algorithm's programs tell of a flow.
type Decoder struct {
	flowSize, stateOffset             int
	flow                              map[string]field
	state                             []field
	events, phases, reasons, verdicts []Term
}

// field is an integer in a C struct.
type field struct {
	name         string
	offset, size int
}

func (f field) read(data []byte) uint64 {
	var word [8]byte
	copy(word[:], data[f.offset:f.offset+f.size])
	return binary.LittleEndian.Uint64(word[:])
}

// Decoder returns a reader of the algorithm's reports. It learns the variables from the object's BTF.
func (a *Algorithm) Decoder() (*Decoder, error) {
	spec, err := a.parse()
	if err != nil {
		return nil, err
	}
	var flow *btf.Struct
	if err := spec.Types.TypeByName("flow", &flow); err != nil {
		return nil, fmt.Errorf("object of %s: %w", a.Name, err)
	}
	decoder := &Decoder{
		flowSize: int(flow.Size), flow: map[string]field{},
		stateOffset: int(flow.Members[len(flow.Members)-1].Offset.Bytes()),
		events:      Events(), phases: Phases(), reasons: Reasons(), verdicts: Verdicts(),
	}
	for _, f := range integersOf(flow, "", 0) {
		name, inState := strings.CutPrefix(f.name, "state.")
		if offset := f.offset - decoder.stateOffset; !inState {
			decoder.flow[name] = f
		} else if offset+f.size <= len(object.RawReport{}.State) {
			decoder.state = append(decoder.state, field{name, offset, f.size})
		}
	}
	return decoder, nil
}

// integersOf lists a struct's integers. Arrays are history, and left out.
func integersOf(parent *btf.Struct, prefix string, base int) []field {
	var fields []field
	for _, member := range parent.Members {
		offset := base + int(member.Offset.Bytes())
		switch typ := btf.UnderlyingType(member.Type).(type) {
		case *btf.Struct:
			fields = append(fields, integersOf(typ, prefix+member.Name+".", offset)...)
		case *btf.Int:
			fields = append(fields, field{prefix + member.Name, offset, int(typ.Size)})
		}
	}
	return fields
}

func (d *Decoder) variables(state []byte) []Variable {
	variables := make([]Variable, len(d.state))
	for i, f := range d.state {
		variables[i] = Variable{f.name, f.read(state)}
	}
	return variables
}

// DecodeFlow reads a socket's value in the flows map, which it gets when it first uses its window.
// The report has only what tcp_info lacks: Arm, Phase, Reason, Verdict, Round, ExitCwnd, BDP and
// Variables. Its Phase is empty if the socket has since moved to another congestion control.
func (d *Decoder) DecodeFlow(value []byte) (Report, error) {
	if len(value) != d.flowSize {
		return Report{}, fmt.Errorf("a flow's state has %d bytes, not %d", len(value), d.flowSize)
	}
	read := func(name string) uint32 { return uint32(d.flow[name].read(value)) }
	report := Report{
		Arm:    read("shown.arm"),
		Phase:  termName(d.phases, uint8(read("shown.phase"))),
		Reason: termName(d.reasons, uint8(read("shown.reason"))),
		Round:  read("round"), ExitCwnd: read("watch.exit_cwnd"), BDP: read("watch.bdp"),
		Variables: d.variables(value[d.stateOffset:]),
	}
	if read("watch.pending") == 0 {
		report.Verdict = termName(d.verdicts, uint8(read("watch.verdict")))
	}
	return report, nil
}
