package trial

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"regexp"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/jsonstream"
	"ssctl/maps/period"
)

// Document is the output of "ssctl compare -o json".
type Document struct {
	// Unread has the hosts that are missing from the trials.
	Unread []Unread `json:"unread,omitempty"`
	Trials []Report `json:"trials"`
}

// Unread is a host that gave no document.
type Unread struct {
	Source string `json:"source"`
	Error  string `json:"error"`
}

// Write writes indented JSON. The readings of a fleet are many, so it holds only one of them as text.
func (d Document) Write(w io.Writer) error {
	const marker, end = `"readings": [`, "\n      ]"
	outline := d
	outline.Trials = append([]Report{}, d.Trials...)
	for i, r := range d.Trials {
		outline.Trials[i].Readings = make([]period.Reading, min(len(r.Readings), 1))
	}
	rest, err := indented(outline, "")
	out := bufio.NewWriter(w)
	for _, r := range d.Trials {
		if len(r.Readings) == 0 || err != nil {
			continue
		}
		// No string holds a bare quote or line end, so these are the list's own two ends.
		before, list, _ := bytes.Cut(rest, []byte(marker))
		separator := marker
		_, _ = out.Write(before) // The writer keeps its first error.
		for _, reading := range r.Readings {
			text, textErr := indented(reading, "        ")
			_, _ = out.WriteString(separator + "\n        " + string(text))
			separator, err = ",", cmp.Or(err, textErr)
		}
		_, rest, _ = bytes.Cut(list, []byte(end))
		_, _ = out.WriteString(end)
	}
	_, _ = out.Write(append(rest, '\n'))
	return cmp.Or(err, out.Flush())
}

func indented[T any](value T, prefix string) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetIndent(prefix, "  ")
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSpace(text.Bytes()), err
}

// Saved is a document that has been read back.
type Saved struct {
	// Source is where it is from, for errors.
	Source string
	Trials []period.Trial
	// WithoutSums are the reports that the first release saved.
	WithoutSums []Report
}

// MaxBytes is the size of the largest source. It has room for the merged readings of thousands of hosts.
const MaxBytes = 500e6

// Read reads one document, or several that follow each other. The errors call them source.
func Read(source string, from io.Reader) ([]Saved, error) {
	all, err := Decode(source, from)
	if err != nil {
		return nil, invalid.Errorf("%s is not from 'ssctl compare -o json': %w", source, err)
	}
	return all, nil
}

// Decode is [Read] with errors that only say what is wrong.
func Decode(source string, from io.Reader) (all []Saved, err error) {
	r := jsonstream.NewReader(from, MaxBytes)
	err = r.Each(func() error {
		saved, missing := Saved{Source: source}, errors.New("it has no key trials")
		err := r.Members(map[string]func() error{"trials": func() error {
			missing = nil
			return r.List(func() error { return saved.readReport(r) })
		}})
		if len(saved.Trials)+len(saved.WithoutSums) > 0 || len(all) == 0 {
			all = append(all, saved)
		}
		return cmp.Or(err, missing)
	})
	return all, err
}

// escapedControl finds in JSON what would steer a terminal.
var escapedControl = regexp.MustCompile(`\\(u00[01]|[bfnrt])|[\x7f-\x{9f}]`)

func (s *Saved) readReport(r *jsonstream.Reader) error {
	var report Report
	err := jsonstream.Object(r, &report, map[string]func() error{"readings": func() (err error) {
		report.Readings, err = jsonstream.Items(r, func(reading period.Reading) error {
			reading.Compact()
			return reading.Check()
		})
		return err
	}})
	t := report.Trial()
	if err = cmp.Or(err, t.Check()); err != nil {
		return err
	}
	if len(t.Readings) > 0 {
		s.Trials = append(s.Trials, t)
		return nil
	}
	if text, _ := json.Marshal(report); escapedControl.Match(text) { // It came from JSON.
		return period.ErrControlCharacters
	}
	s.WithoutSums = append(s.WithoutSums, report)
	return nil
}
