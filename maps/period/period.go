// Package period holds what a trial has counted, in the form in which it is saved and merged.
//
// A period is a stretch of one trial on one host, in which neither the shares nor the arms changed.
// Arms are only ever compared within a period, so any number of them can be combined.
package period

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unique"

	"ssctl/bpf"
	"ssctl/maps"
)

// Trial says what is tried on whom, and has a reading of each period.
type Trial struct {
	Policy   string    `json:"policy"`
	Rule     string    `json:"rule"`
	Match    string    `json:"match"`
	Baseline string    `json:"baseline"`
	Arms     []Arm     `json:"arms"`
	Readings []Reading `json:"readings"`
}

// Arm is a congestion control, as far as its behaviour goes. One of the kernel's has only its name.
type Arm struct {
	CC         string   `json:"cc"`
	Algorithm  string   `json:"algorithm,omitempty"`
	Parameters []string `json:"parameters,omitempty"`
	// Revision is as in [bpf.Algorithm], and 0 in what an earlier ssctl saved.
	Revision uint32 `json:"revision,omitempty"`
}

// Setup tells the arms and the conditions in words.
func (t Trial) Setup() string {
	var arms []string
	for _, arm := range t.Arms {
		if what := strings.TrimSpace(arm.Algorithm + " " + strings.Join(arm.Parameters, " ")); what == "" || what == arm.CC {
			arms = append(arms, arm.CC)
		} else {
			arms = append(arms, fmt.Sprintf("%s (%s)", arm.CC, what))
		}
	}
	slices.Sort(arms)
	return fmt.Sprintf("%s on %s", strings.Join(arms, " against "), t.Match)
}

// Kind is the same for trials that can be combined: those with one setup and the same revisions.
func (t Trial) Kind() string {
	var revisions []uint32
	for _, arm := range slices.SortedFunc(slices.Values(t.Arms), func(a, b Arm) int { return cmp.Compare(a.CC, b.CC) }) {
		revisions = append(revisions, arm.Revision)
	}
	return fmt.Sprint(t.Setup(), revisions)
}

// Running reports whether any of the periods has not finished.
func (t Trial) Running() bool {
	return slices.ContainsFunc(t.Readings, func(r Reading) bool { return !r.Finished })
}

// Reading is the sums of one period. Readings with the same ID are of the same connections.
type Reading struct {
	ID     string    `json:"id"`
	Host   string    `json:"host"`
	Since  time.Time `json:"since"`
	ReadAt time.Time `json:"read_at"`
	Timed  bool      `json:"timed"`
	// Finished is set if the period was over when it was read.
	Finished bool `json:"finished,omitempty"`
	// Owner is who looks after the policy, as 'ssctl status' shows it.
	Owner string `json:"owner,omitempty"`
	// Floor is that of the trial's guard, if it has one.
	Floor *float64     `json:"floor_seconds,omitempty"`
	Blind *Blindness   `json:"blind,omitempty"`
	Arms  []ArmReading `json:"arms"`
}

// Blindness says why a running trial does not see what it should.
type Blindness struct {
	// Cause is one of [BlindnessCauses]. Reason and Remedy are for people.
	Cause  string `json:"cause"`
	Reason string `json:"reason"`
	Remedy string `json:"remedy"`
}

// NotAttached is the blindness of a trial whose responses nothing times.
func NotAttached() *Blindness {
	return &Blindness{"not_attached", "responses are not being timed", "run 'ssctl upgrade', which mends that or tells why"}
}

// BlindnessCauses returns why a trial can be blind.
func BlindnessCauses() []bpf.Term {
	return []bpf.Term{
		{Name: "not_attached", Help: "no program times the responses"},
		{Name: "not_default", Help: "something has replaced the policy as the default"},
		{Name: "cgroup", Help: "the sockets lie outside the cgroup that is timed, or another program clears their callbacks"},
		{Name: "multipath", Help: "the connections use MPTCP, which cannot be timed"},
		{Name: "no_memory", Help: "the kernel has no memory for the connections' state"},
	}
}

// ArmReading is one arm's part of a [Reading]. [ssctl/loader.Arm] and [bpf.Timings] explain the fields.
type ArmReading struct {
	CC         string          `json:"cc"`
	Weight     uint32          `json:"weight"`
	Flows      uint64          `json:"flows"`
	Missed     uint64          `json:"missed"`
	LeftOut    uint64          `json:"left_out,omitempty"`
	Changed    bool            `json:"changed"`
	Withdrawal *bpf.Withdrawal `json:"withdrawn,omitempty"`
	// Counts leaves out zeros, and is nil for one of the kernel's congestion controls.
	Counts       maps.Counts `json:"counts"`
	Connections  uint64      `json:"timed_connections"`
	Unfinished   uint64      `json:"unfinished"`
	Overdue      *uint64     `json:"overdue,omitempty"`
	Spare        uint64      `json:"spare,omitempty"`
	Proxied      uint64      `json:"proxied,omitempty"`
	Multipath    uint64      `json:"multipath,omitempty"`
	NoMemory     uint64      `json:"no_memory,omitempty"`
	Responses    []Responses `json:"responses"`
	ByConnection []Cell      `json:"by_connection"`
	ByResponse   []Cell      `json:"by_response"`
	Small        Breakdown   `json:"small_connections,omitzero"`
	Large        Breakdown   `json:"large_connections,omitzero"`
}

// Arm returns the zero value for a congestion control that is no arm.
func (r Reading) Arm(cc string) *ArmReading {
	for i := range r.Arms {
		if r.Arms[i].CC == cc {
			return &r.Arms[i]
		}
	}
	return &ArmReading{}
}

// Compact lets a reading that was decoded take less memory.
func (r Reading) Compact() {
	for i, arm := range r.Arms {
		r.Arms[i].ByConnection, r.Arms[i].ByResponse = slices.Clone(arm.ByConnection), slices.Clone(arm.ByResponse)
		for slot, count := range arm.Counts {
			arm.Counts[unique.Make(slot).Value()] = count // This replaces the key too.
		}
	}
}

// extent is how much a reading holds. The timings come first, since they are what a lost map empties.
func (r Reading) extent() (timed, flows uint64) {
	for _, arm := range r.Arms {
		timed, flows = timed+arm.Connections+arm.Unfinished, flows+arm.Flows
		for _, responses := range arm.Responses {
			timed += responses.Count
		}
	}
	return timed, flows
}

// Compare is positive if r is the better reading of a period. Counts only rise, which a clock need not.
func (r Reading) Compare(other Reading) int {
	timed, flows := r.extent()
	otherTimed, otherFlows := other.extent()
	return cmp.Or(cmp.Compare(timed, otherTimed), cmp.Compare(flows, otherFlows), r.ReadAt.Compare(other.ReadAt))
}

// Due counts the connections that should have been timed for the comparison.
func (a *ArmReading) Due() uint64 { return a.Flows - min(a.LeftOut, a.Flows) }

// Untimed counts those that were not, by the names of [BlindnessCauses].
func (a *ArmReading) Untimed() map[string]uint64 {
	known := a.Connections + a.Multipath + a.NoMemory
	return map[string]uint64{"multipath": a.Multipath, "no_memory": a.NoMemory, "cgroup": a.Due() - min(known, a.Due())}
}
