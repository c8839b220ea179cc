package period

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"ssctl/bpf"
)

// ErrControlCharacters is for text that would steer a terminal.
var ErrControlCharacters = errors.New("its text holds control characters")

func checkText(texts ...string) error {
	if strings.ContainsFunc(strings.Join(texts, ""), unicode.IsControl) {
		return ErrControlCharacters
	}
	return nil
}

// Check reports whether a trial that was read from elsewhere fits its readings. [Reading.Check] is
// for those themselves.
func (t Trial) Check() error {
	var names []string
	err := checkText(t.Policy, t.Rule, t.Match)
	for _, arm := range t.Arms {
		names, err = append(names, arm.CC), cmp.Or(err, checkText(arm.CC, arm.Algorithm), checkText(arm.Parameters...))
	}
	slices.Sort(names)
	if len(names) < 2 || len(names) > bpf.MaxTargets || len(slices.Compact(slices.Clone(names))) < len(names) || !slices.Contains(names, t.Baseline) {
		return fmt.Errorf("the trial in rule %q needs 2 to %d arms, each once and its baseline among them", t.Rule, bpf.MaxTargets)
	}
	for _, reading := range t.Readings {
		if len(reading.Arms) != len(names) || slices.ContainsFunc(names, func(name string) bool { return reading.Arm(name).CC == "" }) {
			return fmt.Errorf("the reading %q has other arms than its trial", reading.ID)
		}
	}
	return err
}

// Check reports whether a reading that comes from elsewhere could be a kernel's.
func (r Reading) Check() error {
	if r.ID == "" || len(r.Arms) < 2 {
		return errors.New("a reading lacks its id or its arms")
	}
	blind := cmp.Or(r.Blind, &Blindness{})
	err := checkText(r.ID, r.Host, blind.Reason, blind.Remedy)
	for _, arm := range r.Arms {
		err = cmp.Or(err, bpf.CheckName(arm.CC), checkText(cmp.Or(arm.Withdrawal, &bpf.Withdrawal{}).Reason))
		if err == nil && !arm.fits() {
			err = fmt.Errorf("the reading %q has sums for %s that cannot be", r.ID, arm.CC)
		}
	}
	return err
}

func (a *ArmReading) fits() bool {
	var limits bpf.Timings
	for _, r := range a.Responses {
		if len(r.Buckets) > len(limits.Responses[0].Buckets) || !sumsFit(append(r.Spent[:], r.Seconds)) {
			return false
		}
	}
	for _, b := range []Breakdown{a.Small, a.Large} {
		if !sumsFit(append(b.Shares[:], b.Connections, b.Seconds, b.Room, b.RoomSquares)) || b.Connections < 1 && b != (Breakdown{}) {
			return false
		}
	}
	return len(a.Responses) <= len(limits.Responses) && cellsFit(a.ByConnection, len(limits.ByConnection[0])) && cellsFit(a.ByResponse, len(limits.ByResponse[0]))
}

func sumsFit(sums []float64) bool { return slices.Min(sums) >= 0 && slices.Max(sums) < 1<<64 }

func cellsFit(cells []Cell, classes int) bool {
	return !slices.ContainsFunc(cells, func(c Cell) bool {
		const mostLogarithm = 32 * bpf.LogScale
		beyond := func(sum int64) bool {
			return sum/c.Connections > 2*mostLogarithm || sum/c.Connections < -2*mostLogarithm
		}
		return c.Connections <= 0 || c.Band < 0 || c.Band >= len(bpf.Timings{}.ByConnection) || c.Class < 0 || c.Class >= classes || beyond(c.Time) || beyond(c.RTT)
	})
}
