package doctor

import (
	"fmt"
	"strings"
)

// Status is how much a check's result matters.
type Status string

// The statuses, mildest first.
const (
	OK      Status = "ok"
	Note    Status = "note"    // worth knowing
	Unknown Status = "unknown" // could not be checked
	Warning Status = "warning" // ssctl works, but this can defeat an algorithm
	Failure Status = "failure" // ssctl cannot load
)

type finding struct {
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
}

func fine(detail string) finding { return finding{Status: OK, Detail: detail} }

// fromError relies on the form of our errors: what happened, a semicolon, what to do.
func fromError(status Status, err error) finding {
	detail, remedy, _ := strings.Cut(err.Error(), "; ")
	return finding{status, detail, remedy}
}

// join adds a finding that is no graver than those before it.
func (f *finding) join(next finding) {
	if f.Status == "" {
		*f = next
		return
	}
	f.Detail += "; " + next.Detail
	f.Remedy = strings.Trim(f.Remedy+"; "+next.Remedy, "; ")
}

// list joins a finding whose detail has the sample in place of %s, unless the sample is empty.
func (f *finding) list(status Status, things sample, detail, remedy string) {
	if things.count > 0 {
		f.join(finding{status, fmt.Sprintf(detail, &things), remedy})
	}
}

func (f *finding) or(otherwise finding) finding {
	if f.Status == "" {
		return otherwise
	}
	return *f
}

// sample counts things and keeps the first few, so that a finding stays short.
type sample struct {
	first []string
	count int
}

func (s *sample) add(item string) {
	const shown = 5
	if s.count++; s.count <= shown {
		s.first = append(s.first, item)
	}
}

func (s *sample) String() string {
	text := strings.Join(s.first, ", ")
	if rest := s.count - len(s.first); rest > 0 {
		text += fmt.Sprintf(" and %d more", rest)
	}
	return text
}
