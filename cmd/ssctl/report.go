package main

import (
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"ssctl/bpf"
	"ssctl/internal/text/units"
)

// reportDocument is the JSON that flows and trace share. What a flow does not have yet is left out.
type reportDocument struct {
	CC        string         `json:"cc"`
	Algorithm string         `json:"algorithm"`
	Namespace uint32         `json:"netns"`
	Local     netip.AddrPort `json:"local"`
	Remote    netip.AddrPort `json:"remote"`
	Arm       uint32         `json:"arm,omitzero"`
	Phase     string         `json:"phase"`
	Reason    string         `json:"reason,omitzero"`
	Verdict   string         `json:"verdict,omitzero"`

	Cwnd     uint32 `json:"cwnd"`
	Ssthresh uint32 `json:"ssthresh,omitzero"`
	InFlight uint32 `json:"in_flight"`
	MSS      uint32 `json:"mss"`
	Round    uint32 `json:"round"`
	ExitCwnd uint32 `json:"exit_cwnd,omitzero"`
	BDP      uint32 `json:"bdp,omitzero"`

	SmoothedRTT        float64           `json:"srtt_seconds,omitzero"`
	MinRTT             float64           `json:"min_rtt_seconds,omitzero"`
	PacingRate         uint64            `json:"pacing_bytes_per_second,omitzero"`
	BytesAcked         uint64            `json:"acked_bytes"`
	BytesRetransmitted uint64            `json:"retransmitted_bytes"`
	Variables          map[string]uint64 `json:"variables,omitempty"`
}

func documentReport(cc, algorithm string, r *bpf.Report) reportDocument {
	variables := make(map[string]uint64, len(r.Variables))
	for _, v := range r.Variables {
		variables[v.Name] = v.Value
	}
	return reportDocument{
		CC: cc, Algorithm: algorithm, Namespace: r.Namespace, Local: r.Local, Remote: r.Remote, Arm: r.Arm,
		Phase: r.Phase, Reason: r.Reason, Verdict: r.Verdict,
		Cwnd: r.Cwnd, Ssthresh: r.Ssthresh, InFlight: r.InFlight, MSS: r.MSS, Round: r.Round, ExitCwnd: r.ExitCwnd, BDP: r.BDP,
		SmoothedRTT: r.SmoothedRTT.Seconds(), MinRTT: r.MinRTT.Seconds(), PacingRate: r.PacingRate,
		BytesAcked: r.BytesAcked, BytesRetransmitted: r.BytesRetransmitted, Variables: variables,
	}
}

func variablesText(variables []bpf.Variable) string {
	words := make([]string, len(variables))
	for i, v := range variables {
		words[i] = v.Name + "=" + strconv.FormatUint(v.Value, 10)
		if v.Value == math.MaxUint32 { // a minimum that has no sample yet
			words[i] = v.Name + "=inf"
		}
	}
	return strings.Join(words, " ")
}

func numberOrDash(number uint32) string {
	if number == 0 {
		return "-"
	}
	return strconv.FormatUint(uint64(number), 10)
}

func timeOrDash(d time.Duration) string {
	if d == 0 {
		return "-"
	}
	return strings.Replace(units.Duration(d), " ", "", 1)
}

func sizeWord(bytes uint64) string { return strings.Replace(units.Size(int64(bytes)), " ", "", 1) }
