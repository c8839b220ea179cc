package scenario

import (
	"io"
	"os"
	"strings"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/textfile"
	"ssctl/lab/internal/traffic"
)

// stdinName stands for standard input wherever a file of paths or of traffic may.
const stdinName = "-"

// inputs is what a selection draws on.
type inputs struct {
	seed       uint64
	changes    map[string]value // the user's, to every path
	stdin      io.Reader        // nil if there is none, or once it is used
	recordings map[string][]traffic.Request
	traces     map[[2]string]func(*Scenario) // by setting and file
}

func newInputs(stdin io.Reader, overrides map[string]string, seed uint64) (*inputs, error) {
	in := &inputs{seed: seed, changes: map[string]value{}, stdin: stdin, recordings: map[string][]traffic.Request{}, traces: map[[2]string]func(*Scenario){}}
	for key, text := range overrides {
		setting, err := lookUp(key)
		if err != nil {
			return nil, err
		}
		in.changes[setting.Key] = value{strings.TrimSpace(text), "--" + strings.ReplaceAll(key, "_", "-")}
	}
	return in, nil
}

func (in *inputs) apply(s *Scenario, setting Setting, text string) error {
	if setting.trace != nil {
		return in.applyTrace(s, setting, text)
	}
	return setting.apply(s, text)
}

// read hands over a file's bytes, unpacked if it is gzip. They fail after limit.
func (in *inputs) read(name string, limit int64, use func(io.Reader) error) error {
	source := in.stdin
	if name != stdinName {
		file, err := os.Open(name)
		if err != nil {
			return textfile.Unreadable(name, err)
		}
		defer file.Close()
		source = file
	} else if in.stdin = nil; source == nil {
		return invalid.Errorf("standard input can give only one file; name the other")
	}
	unpacked, err := textfile.Unpack(source, limit)
	if err != nil {
		return textfile.Unreadable(name, err)
	}
	return use(unpacked)
}

func (in *inputs) readText(name string, limit int64) (text string, err error) {
	err = in.read(name, limit, func(r io.Reader) error {
		text, err = hold(textfile.NewReader(r), name, limit)
		return err
	})
	return text, err
}

// hold keeps one copy of a long text. Memory that the text does not reach is never touched.
func hold(r io.Reader, name string, limit int64) (string, error) {
	var text strings.Builder
	text.Grow(int(limit))
	if _, err := io.Copy(&text, textfile.Limit(r, limit)); err != nil {
		return "", textfile.Unreadable(name, err)
	}
	return text.String(), nil
}
