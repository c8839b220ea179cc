package trial

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/jsonstream"
)

// Document is the output of "ssctl compare -o json".
type Document struct {
	Trials []Report `json:"trials"`
}

// Saved is a document that has been read back.
type Saved struct {
	// Source is where it is from, for errors.
	Source string
	Document
}

// MaxBytes, the size of the largest source, has room for the merged readings of thousands of hosts.
const MaxBytes = 500e6

// Read reads one document, or several that follow each other. The errors call them source.
func Read(source string, from io.Reader) (all []Saved, err error) {
	r := jsonstream.NewReader(from, MaxBytes)
	err = r.Each(func() error {
		saved, err := Saved{Source: source}, errors.New("it has no key trials")
		if fault := r.Members(map[string]func() error{"trials": func() error {
			saved.Trials, err = readReports(r)
			return err
		}}); fault != nil {
			return fault
		}
		if len(saved.Trials) > 0 || len(all) == 0 {
			all = append(all, saved)
		}
		return err
	})
	if err != nil {
		return nil, invalid.Errorf("%s is not from 'ssctl compare -o json': %w", source, err)
	}
	return all, nil
}

func readReports(r *jsonstream.Reader) (reports []Report, err error) {
	err = r.List(func() error {
		var report Report
		err := jsonstream.Object(r, &report, map[string]func() error{"readings": func() (err error) {
			report.Readings, err = jsonstream.Items(r, Reading.check)
			return err
		}})
		if len(report.Readings) > 0 {
			report = report.source()
		}
		reports = append(reports, report)
		return cmp.Or(err, report.check())
	})
	return reports, err
}

// escapedControl finds in JSON what would steer a terminal.
var escapedControl = regexp.MustCompile(`\\(u00[01]|[bfnrt])|[\x7f-\x{9f}]`)

func checkText[T any](value T) error {
	if text, _ := json.Marshal(value); escapedControl.Match(text) {
		return errors.New("its text holds control characters")
	}
	return nil
}

func (r Report) check() error {
	names := slices.Sorted(slices.Values(r.armNames()))
	if len(names) < 2 || len(names) > bpf.MaxTargets || len(slices.Compact(slices.Clone(names))) < len(names) || !slices.Contains(names, r.Baseline) {
		return fmt.Errorf("the trial in rule %q needs 2 to %d arms, each once and its baseline among them", r.Rule, bpf.MaxTargets)
	}
	for _, reading := range r.Readings {
		if len(reading.Arms) != len(names) || slices.ContainsFunc(names, func(name string) bool { return reading.arm(name).CC == "" }) {
			return fmt.Errorf("the reading %q has other arms than its trial", reading.ID)
		}
	}
	r.Readings = nil
	return checkText(r)
}

func (r Reading) check() error {
	if r.ID == "" || len(r.Arms) < 2 {
		return errors.New("a reading lacks its id or its arms")
	}
	var limits bpf.Timings
	err := checkText(r.ID + r.Host)
	for _, arm := range r.Arms {
		if err = cmp.Or(err, bpf.CheckName(arm.CC), checkText(arm.Withdrawal)); err != nil {
			return err
		}
		if len(arm.Responses) > len(limits.Responses) || !cellsFit(arm.ByConnection, len(limits.ByConnection[0])) || !cellsFit(arm.ByResponse, len(limits.ByResponse[0])) {
			return fmt.Errorf("the reading %q has sums for %s that cannot be", r.ID, arm.CC)
		}
	}
	return nil
}

func cellsFit(cells []Cell, classes int) bool {
	return !slices.ContainsFunc(cells, func(c Cell) bool {
		const mostLogarithm = 32 * bpf.LogScale
		beyond := func(sum int64) bool { return max(sum/c.Connections, -sum/c.Connections) > 2*mostLogarithm }
		return c.Connections <= 0 || c.Band < 0 || c.Band >= len(bpf.RTTBands()) || c.Class < 0 || c.Class >= classes || beyond(c.Time) || beyond(c.RTT)
	})
}
