package program

import (
	"strings"
	"sync"
	"unicode"
)

const (
	tailBytes = 2000
	tailLines = 10
)

// tail keeps the end of what is written to it.
type tail struct {
	mutex sync.Mutex
	kept  []byte
}

func (t *tail) Write(more []byte) (int, error) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.kept = append(t.kept, more...)
	t.kept = t.kept[max(0, len(t.kept)-tailBytes):]
	return len(more), nil
}

// String returns the last lines, indented, and without anything that would steer a terminal.
func (t *tail) String() string {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	var lines []string
	for line := range strings.FieldsFuncSeq(string(t.kept), func(r rune) bool { return r == '\n' || r == '\r' }) {
		lines = append(lines, "  "+strings.Map(func(r rune) rune {
			if unicode.IsPrint(r) {
				return r
			}
			return ' '
		}, line))
	}
	return strings.Join(lines[max(0, len(lines)-tailLines):], "\n")
}
