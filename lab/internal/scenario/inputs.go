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
}

func newInputs(stdin io.Reader, overrides map[string]string, seed uint64) (*inputs, error) {
	in := &inputs{seed: seed, changes: map[string]value{}, stdin: stdin, recordings: map[string][]traffic.Request{}}
	for key, text := range overrides {
		setting, err := lookUp(key)
		if err != nil {
			return nil, err
		}
		in.changes[setting.Key] = value{strings.TrimSpace(text), "--" + strings.ReplaceAll(key, "_", "-")}
	}
	return in, nil
}

func (in *inputs) open(name string) (io.ReadCloser, error) {
	if name == stdinName {
		stdin := in.stdin
		if in.stdin = nil; stdin == nil {
			return nil, invalid.Errorf("standard input can give only one file; name the other")
		}
		return io.NopCloser(stdin), nil
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, textfile.Unreadable(name, err)
	}
	return file, nil
}
