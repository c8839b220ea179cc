package trial

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"slices"
	"time"

	"ssctl/bpf"
	"ssctl/loader"
	"ssctl/maps"
)

// Reading is the sums of one trial on one host, from which a report is made. Readings with the same
// ID are of the same connections, and the later one includes the earlier.
type Reading struct {
	ID     string       `json:"id"`
	Host   string       `json:"host"`
	Since  time.Time    `json:"since"`
	ReadAt time.Time    `json:"read_at"`
	Timed  bool         `json:"timed"`
	Arms   []ArmReading `json:"arms"`
}

// ArmReading is one arm's part of a [Reading]. [loader.Arm] and [bpf.Timings] explain the fields.
type ArmReading struct {
	CC         string          `json:"cc"`
	Weight     uint32          `json:"weight"`
	Flows      uint64          `json:"flows"`
	Missed     uint64          `json:"missed"`
	Changed    bool            `json:"changed"`
	Withdrawal *bpf.Withdrawal `json:"withdrawn,omitempty"`
	// Counts leaves out zeros, and is nil for one of the kernel's congestion controls.
	Counts       maps.Counts `json:"counts"`
	Connections  uint64      `json:"timed_connections"`
	Unfinished   uint64      `json:"unfinished"`
	Responses    []Responses `json:"responses"`
	ByConnection []Cell      `json:"by_connection"`
	ByResponse   []Cell      `json:"by_response"`
}

// Responses sums up the responses of one size.
type Responses struct {
	Size        string  `json:"size"`
	Count       uint64  `json:"count"`
	Seconds     float64 `json:"seconds"`
	Bytes       uint64  `json:"bytes"`
	ResentBytes uint64  `json:"resent_bytes"`
}

// Cell is a [bpf.Cell] that holds something, and its place.
type Cell struct {
	Band  int `json:"rtt_band"`
	Class int `json:"size_class"`
	bpf.Cell
}

func read(rule loader.PolicyRule, timed bool) Reading {
	r := Reading{Since: rule.Since.UTC(), ReadAt: time.Now().UTC(), Timed: timed}
	r.Host, _ = os.Hostname() // It is only for people.
	identity := sha256.New()
	fmt.Fprint(identity, rule.Since.Unix())
	for _, arm := range rule.Arms {
		fmt.Fprint(identity, " ", arm.ID) // These are drawn at random for each trial.
		r.Arms = append(r.Arms, readArm(arm))
	}
	r.ID = hex.EncodeToString(identity.Sum(nil)[:8])
	return r
}

func readArm(arm loader.Arm) ArmReading {
	r := ArmReading{CC: arm.Name, Weight: arm.Weight, Flows: arm.Handed, Missed: arm.Missed, Changed: arm.Changed, Withdrawal: arm.Withdrawal}
	if arm.Counts != nil {
		r.Counts = maps.Counts{}
	}
	for slot, count := range arm.Counts {
		if count != 0 {
			r.Counts[slot] = count
		}
	}
	t := arm.Timings
	if t == nil {
		return r
	}
	r.Connections, r.Unfinished = t.Connections, t.Unfinished
	for i, size := range bpf.ResponseSizes() {
		sums := t.Responses[i]
		r.Responses = append(r.Responses, Responses{size.Name, sums.Count, float64(sums.Microseconds) / 1e6, sums.Bytes, sums.ResentBytes})
	}
	for band := range t.ByConnection {
		r.ByConnection = appendCells(r.ByConnection, band, t.ByConnection[band][:])
		r.ByResponse = appendCells(r.ByResponse, band, t.ByResponse[band][:])
	}
	return r
}

func appendCells(to []Cell, band int, cells []bpf.Cell) []Cell {
	for class, cell := range cells {
		// A connection that moves between cells while the CPUs are being read can leave one below zero.
		if cell.Connections > 0 {
			to = append(to, Cell{band, class, cell})
		}
	}
	return to
}

// arm returns the zero value for a congestion control that is no arm.
func (r Reading) arm(cc string) ArmReading {
	if i := slices.IndexFunc(r.Arms, func(a ArmReading) bool { return a.CC == cc }); i >= 0 {
		return r.Arms[i]
	}
	return ArmReading{}
}

func (r Reading) flows() (flows uint64) {
	for _, arm := range r.Arms {
		flows += arm.Flows
	}
	return flows
}

// answered counts the connections that have finished a response.
func (a ArmReading) answered() (connections float64) {
	for _, cell := range a.ByConnection {
		connections += float64(cell.Connections)
	}
	return connections
}
