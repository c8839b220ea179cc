// Package jsonstream reads JSON that may be huge or hostile. The caller walks the long lists, and takes
// their items one by one. Each item has limits of its own, so a fault is found before much is held.
package jsonstream

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"ssctl/internal/text/textfile"
	"ssctl/internal/text/units"
)

// The limits of one item. An empty object is two bytes of text, and may be hundreds in memory.
const (
	MaxItemBytes  = 8_000_000
	MaxItemValues = 100_000
)

// ErrShape is in the error for a value that is not the list or the object that was asked for.
var ErrShape = errors.New("expected")

// meter counts what the decoder has taken since the last item.
type meter struct {
	source        io.Reader
	bytes, values int
}

func (m *meter) Read(p []byte) (int, error) {
	// With less, the decoder would scan a long run of spaces again and again. With more, much of what
	// is counted would belong to the next item.
	const piece = 128 << 10
	if m.bytes > MaxItemBytes || m.values > MaxItemValues {
		return 0, fmt.Errorf("one item is larger than the limit of %s or %d values", units.Size(MaxItemBytes), MaxItemValues)
	}
	var n int
	var err error
	for p = p[:min(len(p), piece)]; n < len(p) && err == nil; {
		var more int
		more, err = m.source.Read(p[n:])
		n += more
	}
	m.bytes, m.values = m.bytes+n, m.values+bytes.Count(p[:n], []byte{','})
	return n, err
}

// Reader reads the values of one source.
type Reader struct {
	decoder *json.Decoder
	meter   *meter
}

// NewReader takes up to limit bytes of UTF-8 or UTF-16. A larger file is refused unread.
func NewReader(source io.Reader, limit int64) *Reader {
	m := &meter{source: textfile.NewReader(textfile.Limit(source, limit))}
	return &Reader{json.NewDecoder(m), m}
}

// Each calls read for each of the documents that follow one another. There must be at least one.
func (r *Reader) Each(read func() error) error {
	empty := true
	for ; r.decoder.More(); empty = false {
		if err := read(); err != nil {
			return err
		}
	}
	switch _, err := r.decoder.Token(); {
	case !errors.Is(err, io.EOF):
		return err
	case empty:
		return errors.New("it is empty")
	default:
		return nil
	}
}

// took starts the count of the next item.
func (r *Reader) took(err error) error {
	if r.meter.bytes, r.meter.values = 0, 0; errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (r *Reader) token() (json.Token, error) {
	token, err := r.decoder.Token()
	return token, r.took(err)
}

// Item reads the next value whole.
func Item[T any](r *Reader, into *T) error { return r.took(r.decoder.Decode(into)) }

// List calls read for each item of a list. It takes null for an empty one.
func (r *Reader) List(read func() error) error { return r.within('[', "a list", read) }

func (r *Reader) within(opening json.Delim, what string, read func() error) error {
	switch token, err := r.token(); {
	case err != nil || token == nil:
		return err
	case token != opening:
		return fmt.Errorf("%w %s at byte %d", ErrShape, what, r.decoder.InputOffset())
	}
	for r.decoder.More() {
		if err := read(); err != nil {
			return err
		}
	}
	_, err := r.token()
	return err
}

// Members calls read for the members of an object that have one of these keys, and skips the others.
func (r *Reader) Members(read map[string]func() error) error { return Object(r, &struct{}{}, read) }

// Object reads an object's members as items, except for those whose keys have a function.
func Object[T any](r *Reader, into *T, read map[string]func() error) error {
	return r.within('{', "an object", func() error {
		token, err := r.token()
		if err != nil {
			return err
		}
		key, _ := token.(string) // The decoder allows nothing else here.
		for name, own := range read {
			if strings.EqualFold(key, name) { // as encoding/json matches keys
				return own()
			}
		}
		var value json.RawMessage
		if err := Item(r, &value); err != nil {
			return err
		}
		quoted, _ := json.Marshal(key) // Any string can be.
		return json.Unmarshal(slices.Concat([]byte("{"), quoted, []byte(":"), value, []byte("}")), into)
	})
}

// Items reads a list whose items check accepts.
func Items[T any](r *Reader, check func(T) error) (items []T, err error) {
	err = r.List(func() error {
		var item T
		if err := Item(r, &item); err != nil {
			return err
		}
		items = append(items, item)
		return check(item)
	})
	return items, err
}
