package trial

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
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

// Parse reads one document, or several that follow each other.
func Parse(source, text string) (all []Saved, err error) {
	decoder := json.NewDecoder(strings.NewReader(text))
	for {
		saved := Saved{Source: source}
		err := decoder.Decode(&saved.Document)
		if errors.Is(err, io.EOF) && len(all) > 0 {
			return all, nil
		} else if errors.Is(err, io.EOF) {
			err = errors.New("it is empty")
		}
		if err := cmp.Or(err, saved.check()); err != nil {
			return nil, invalid.Errorf("%s is not from 'ssctl compare -o json': %w", source, err)
		}
		all = append(all, saved)
	}
}

// escapedControl finds in JSON what would steer a terminal.
var escapedControl = regexp.MustCompile(`\\(u00[01]|[bfnrt])|[\x7f-\x{9f}]`)

func (d Document) check() error {
	if text, _ := json.Marshal(d); d.Trials == nil {
		return errors.New("it has no key trials")
	} else if escapedControl.Match(text) {
		return errors.New("its text holds control characters")
	}
	for _, r := range d.Trials {
		names := slices.Sorted(slices.Values(r.armNames()))
		if len(names) < 2 || len(slices.Compact(slices.Clone(names))) < len(names) || !slices.Contains(names, r.Baseline) {
			return fmt.Errorf("the trial in rule %q needs two arms or more, each once and its baseline among them", r.Rule)
		}
		for _, reading := range r.Readings {
			if err := reading.check(names); err != nil {
				return fmt.Errorf("the reading %q %w", reading.ID, err)
			}
		}
	}
	return nil
}

func (r Reading) check(arms []string) error {
	if r.ID == "" || len(r.Arms) != len(arms) {
		return errors.New("lacks its id, or has other arms than its trial")
	}
	var limits bpf.Timings
	for _, name := range arms {
		arm := r.arm(name)
		switch {
		case arm.CC == "":
			return fmt.Errorf("lacks the arm %s", name)
		case len(arm.Responses) > len(limits.Responses), !cellsFit(arm.ByConnection, len(limits.ByConnection[0])), !cellsFit(arm.ByResponse, len(limits.ByResponse[0])):
			return fmt.Errorf("has sums for %s that cannot be", name)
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
