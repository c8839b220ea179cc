package scenario

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
	"ssctl/internal/text/textfile"
	"ssctl/lab/internal/traffic"
)

const mostTableBytes = 16e6

// loadTraffic gives a source what its file holds. Each file is read once for all paths.
func (in *inputs) loadTraffic(source *traffic.Source) (err error) {
	name := source.Name
	if name == "" || slices.Contains(traffic.Models(), name) {
		return nil
	}
	if in.recordings[name] == nil {
		in.recordings[name], err = in.readTraffic(name)
	}
	source.Recorded = in.recordings[name]
	return err
}

func (in *inputs) readTraffic(name string) ([]traffic.Request, error) {
	file, err := in.open(name)
	if errors.Is(err, fs.ErrNotExist) && !strings.ContainsAny(name, "./") {
		return nil, invalid.Errorf("unknown traffic %q; %s", name, suggest.Hint(name, traffic.Models()))
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var requests []traffic.Request
	switch reader, isJSON := sniff(file); {
	case isJSON:
		requests, err = traffic.ReadHAR(reader)
	case strings.EqualFold(filepath.Ext(name), ".har"):
		err = errors.New("this is no HTTP archive, which is JSON; unpack it if it is compressed")
	default:
		var text string
		if text, err = textfile.ReadFrom(reader, name, mostTableBytes); err != nil {
			return nil, err
		}
		requests, err = parseSizeTable(text)
	}
	if err == nil && slices.ContainsFunc(requests, func(r traffic.Request) bool { return r.Connection >= traffic.MostConnections }) {
		err = fmt.Errorf("it has more than the limit of %d connections; shorten it", traffic.MostConnections)
	}
	if err != nil {
		return nil, invalid.Errorf("%s: %w", name, err)
	}
	return requests, nil
}

// sniff tells JSON from a table. It returns JSON as UTF-8 without a byte-order mark, and a table as it is.
func sniff(file io.Reader) (_ io.Reader, isJSON bool) {
	reader := bufio.NewReader(file)
	start, _ := reader.Peek(reader.Size()) // whoever reads on meets the error again
	first := bytes.IndexFunc(start, func(r rune) bool { return r > ' ' && r < utf8.RuneSelf })
	if first < 0 || start[first] != '{' && start[first] != '[' {
		return reader, false
	}
	return textfile.NewReader(reader), true
}
