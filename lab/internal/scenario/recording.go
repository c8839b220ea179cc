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

func (in *inputs) readTraffic(name string) (requests []traffic.Request, err error) {
	err = in.read(name, traffic.MostHARBytes, func(r io.Reader) error {
		switch text, isJSON := sniff(textfile.NewReader(r)); {
		case isJSON:
			requests, err = traffic.ReadHAR(text)
		case strings.EqualFold(filepath.Ext(strings.TrimSuffix(name, ".gz")), ".har"):
			if _, err = text.Peek(1); err == nil || errors.Is(err, io.EOF) {
				err = errors.New("this is no HTTP archive, which is JSON; unpack it if it is compressed with other than gzip")
			}
		default:
			rows, failure := hold(text, name, mostTableBytes)
			if failure != nil {
				return failure
			}
			requests, err = parseSizeTable(rows)
		}
		if err == nil && slices.ContainsFunc(requests, func(r traffic.Request) bool { return r.Connection >= traffic.MostConnections }) {
			err = fmt.Errorf("it has more than the limit of %d connections; shorten it", traffic.MostConnections)
		}
		if err != nil {
			return invalid.Errorf("%s: %w", name, err)
		}
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) && !strings.ContainsAny(name, "./") {
		return nil, invalid.Errorf("unknown traffic %q; %s", name, suggest.Hint(name, traffic.Models()))
	}
	return requests, err
}

// sniff tells JSON from a table.
func sniff(text io.Reader) (_ *bufio.Reader, isJSON bool) {
	reader := bufio.NewReader(text)
	start, _ := reader.Peek(reader.Size()) // whoever reads on meets the error again
	first := bytes.IndexFunc(start, func(r rune) bool { return r > ' ' && r < utf8.RuneSelf })
	return reader, first >= 0 && (start[first] == '{' || start[first] == '[')
}
