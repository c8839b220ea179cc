package bpf

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ssctl/internal/linux/layout"
)

// variablePrefix begins the names of the algorithm's own fields.
const variablePrefix = "state."

// fact is one member of a [Report], and the field of a C struct that holds it. These are today's
// names; the loader renames the fields of earlier builds.
type fact struct {
	field string
	set   func(r *Report, value uint64)
}

var eventTerms, phaseTerms, reasonTerms, verdictTerms = Events(), Phases(), Reasons(), Verdicts()

func setArm(r *Report, v uint64)      { r.Arm = uint32(v) }
func setPhase(r *Report, v uint64)    { r.Phase = termName(phaseTerms, uint8(v)) }
func setReason(r *Report, v uint64)   { r.Reason = termName(reasonTerms, uint8(v)) }
func setVerdict(r *Report, v uint64)  { r.Verdict = termName(verdictTerms, uint8(v)) }
func setRound(r *Report, v uint64)    { r.Round = uint32(v) }
func setExitCwnd(r *Report, v uint64) { r.ExitCwnd = uint32(v) }
func setBDP(r *Report, v uint64)      { r.BDP = uint32(v) }

// flowFacts are in struct flow.
var flowFacts = []fact{
	{"shown.arm", setArm}, {"shown.phase", setPhase}, {"shown.reason", setReason}, {"round", setRound},
	{"watch.exit_cwnd", setExitCwnd}, {"watch.bdp", setBDP}, {"watch.verdict", setVerdict},
}

// provisional is in the struct flow of a build that keeps a verdict before it is final.
var provisional = fact{"watch.pending", func(r *Report, v uint64) {
	if v != 0 {
		r.Verdict = ""
	}
}}

// reportFacts are in struct report, besides the two ends.
var reportFacts = []fact{
	{"arm", setArm}, {"phase", setPhase}, {"reason", setReason}, {"round", setRound},
	{"exit_cwnd", setExitCwnd}, {"bdp", setBDP}, {"verdict", setVerdict},
	{"event", func(r *Report, v uint64) { r.Event = termName(eventTerms, uint8(v)) }},
	{"time_ns", func(r *Report, v uint64) { r.Time = time.Duration(v) }},
	{"netns_inode", func(r *Report, v uint64) { r.Namespace = uint32(v) }},
	{"cwnd", func(r *Report, v uint64) { r.Cwnd = uint32(v) }},
	{"ssthresh", func(r *Report, v uint64) {
		if v < math.MaxInt32 { // which is the kernel's "not set"
			r.Ssthresh = uint32(v)
		}
	}},
	{"in_flight", func(r *Report, v uint64) { r.InFlight = uint32(v) }},
	{"mss", func(r *Report, v uint64) { r.MSS = uint32(v) }},
	{"srtt_us", func(r *Report, v uint64) { r.SmoothedRTT = time.Duration(v) * time.Microsecond }},
	{"min_rtt_us", func(r *Report, v uint64) { r.MinRTT = time.Duration(v) * time.Microsecond }},
	{"pacing_rate", func(r *Report, v uint64) { r.PacingRate = v }},
	{"bytes_acked", func(r *Report, v uint64) { r.BytesAcked = v }},
	{"bytes_retrans", func(r *Report, v uint64) { r.BytesRetransmitted = v }},
	{"has_state", func(r *Report, v uint64) {
		if v == 0 {
			r.Variables = nil
		}
	}},
}

// Decoder reads what one algorithm's programs tell of a flow.
type Decoder struct {
	flow, report reader
	// ends has the local address and port, and then the remote ones.
	ends [4]layout.Field
}

// reader reads the facts in one struct.
type reader struct {
	size      int
	facts     []fact
	fields    []layout.Field
	variables []layout.Field
}

// Decoder returns a reader of the algorithm's reports. It learns the variables from the object's BTF.
func (a *Algorithm) Decoder() (*Decoder, error) {
	schemas, err := a.Schemas()
	if err != nil {
		return nil, err
	}
	return NewDecoder(schemas["flows"].Value, schemas["events"].Value)
}

// NewDecoder is for the loader, which knows the layouts of any build. One of the two may be empty.
// A layout that lacks a field is an error.
func NewDecoder(flow, report layout.Layout) (*Decoder, error) {
	var missing error
	find := func(l layout.Layout, name string) layout.Field {
		f, found := l.Field(name)
		if !found && l.Size > 0 {
			missing = errors.Join(missing, fmt.Errorf("what the programs tell of a flow has no field %s", name))
		}
		return f
	}
	newReader := func(l layout.Layout, facts ...fact) reader {
		r := reader{size: l.Size, facts: facts}
		for _, fact := range facts {
			r.fields = append(r.fields, find(l, fact.field))
		}
		for _, f := range l.Fields {
			if name, isVariable := strings.CutPrefix(f.Name, variablePrefix); isVariable && f.Arrays == nil { // Arrays are history.
				f.Name = name
				r.variables = append(r.variables, f)
			}
		}
		return r
	}
	facts := slices.Clip(flowFacts)
	if _, found := flow.Field(provisional.field); found {
		facts = append(facts, provisional)
	}
	d := &Decoder{flow: newReader(flow, facts...), report: newReader(report, reportFacts...)}
	for i, name := range []string{"local.bytes", "local_port", "remote.bytes", "remote_port"} {
		d.ends[i] = find(report, name)
	}
	if missing != nil {
		return nil, missing
	}
	return d, nil
}

func (r *reader) read(what string, data []byte) (report Report, err error) {
	if len(data) != r.size || r.size == 0 {
		return report, fmt.Errorf("a flow's %s has %d bytes, not %d", what, len(data), r.size)
	}
	report.Variables = make([]Variable, len(r.variables))
	for i := range r.variables {
		report.Variables[i] = Variable{r.variables[i].Name, r.variables[i].Read(data)}
	}
	for i, fact := range r.facts {
		fact.set(&report, r.fields[i].Read(data))
	}
	return report, nil
}

// DecodeFlow reads a socket's value in the flows map, which it gets when it first uses its window.
// The report has only what tcp_info lacks: Arm, Phase, Reason, Verdict, Round, ExitCwnd, BDP and
// Variables. Its Phase is empty if the socket has since moved to another congestion control.
func (d *Decoder) DecodeFlow(value []byte) (Report, error) { return d.flow.read("state", value) }

// Decode reads one record of the events map.
func (d *Decoder) Decode(record []byte) (Report, error) {
	report, err := d.report.read("report", record)
	if err != nil {
		return report, err
	}
	end := func(address, port *layout.Field) netip.AddrPort {
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte(record[address.Offset/8:])).Unmap(), uint16(port.Read(record)))
	}
	report.Local, report.Remote = end(&d.ends[0], &d.ends[1]), end(&d.ends[2], &d.ends[3])
	return report, nil
}
