package scenario

import (
	"io"
	"os"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/textfile"
	"ssctl/lab/internal/traffic"
)

// stdinName stands for standard input wherever a file of paths or of traffic may.
const stdinName = "-"

// inputs is what a selection draws on.
type inputs struct {
	seed       uint64
	stdin      io.Reader // nil if there is none, or once it is used
	recordings map[string][]traffic.Request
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
