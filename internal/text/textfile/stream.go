package textfile

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"io"
	"io/fs"

	"ssctl/internal/text/units"
)

// limited fails where [io.LimitedReader] would end.
type limited struct {
	source      io.Reader
	read, limit int64
}

// Limit makes a source fail after so many bytes. A larger file fails unread.
func Limit(source io.Reader, limit int64) io.Reader {
	bounded := &limited{source: source, limit: limit}
	if file, ok := source.(fs.File); ok {
		if info, err := file.Stat(); err == nil && info.Size() > limit {
			bounded.read = info.Size()
		}
	}
	return bounded
}

func (l *limited) Read(p []byte) (n int, err error) {
	if l.read <= l.limit {
		n, err = l.source.Read(p)
	}
	if l.read += int64(n); l.read > l.limit {
		return 0, fmt.Errorf("it is larger than the limit of %s", units.Size(l.limit))
	}
	return n, err
}

// Unpack undoes gzip, whatever the file is called, and passes anything else on. The limit holds before and after.
func Unpack(source io.Reader, limit int64) (io.Reader, error) {
	buffered := bufio.NewReader(Limit(source, limit))
	if start, _ := buffered.Peek(2); string(start) != "\x1f\x8b" { // whoever reads on meets the error again
		return buffered, nil
	}
	unpacked, err := gzip.NewReader(buffered)
	return Limit(gzipped{unpacked}, limit), damaged(err)
}

type gzipped struct{ *gzip.Reader }

func (g gzipped) Read(p []byte) (int, error) {
	n, err := g.Reader.Read(p)
	return n, damaged(err)
}

func damaged(err error) error {
	if err == nil || err == io.EOF { //nolint:errorlint // A reader's end is never wrapped.
		return err
	}
	return fmt.Errorf("its gzip cannot be unpacked: %s", err.Error())
}
