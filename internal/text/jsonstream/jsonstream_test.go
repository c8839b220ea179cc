package jsonstream

import (
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"ssctl/internal/testing/must"
)

type shelf struct {
	Name  string
	Boxes []box
}

type box struct{ Things []struct{ Size int } }

func readShelves(source io.Reader, limit int64) (all []shelf, err error) {
	r := NewReader(source, limit)
	err = r.Each(func() error {
		var s shelf
		err := Object(r, &s, map[string]func() error{"boxes": func() (err error) {
			s.Boxes, err = Items(r, func(box) error { return nil })
			return err
		}})
		all = append(all, s)
		return err
	})
	return all, err
}

// endless repeats its text, and counts what it has given.
type endless struct {
	text  string
	given int
}

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = e.text[(e.given+i)%len(e.text)]
	}
	e.given += len(p)
	return len(p), nil
}

func TestAnEndlessSourceIsRefusedAfterLittleOfIt(t *testing.T) {
	for _, c := range []struct{ start, repeated, want string }{
		{"", "\x00", "invalid character"},
		{"", " ", "one item is larger"},
		{`{"name": "`, "a", "one item is larger"},
		{`{"`, "a", "one item is larger"},
		{`{"name": `, "[", "exceeded max depth"},
		{`{"boxes": [{"things": [`, "{},", "one item is larger"},
		{`{"boxes": [`, `{"x": "` + strings.Repeat("a", 1000) + `"},`, "larger than the limit of 9 MB"},
	} {
		source := &endless{text: c.repeated}
		_, err := readShelves(io.MultiReader(strings.NewReader(c.start), source), 9e6)
		if err == nil || !strings.Contains(err.Error(), c.want) || source.given > 10e6 {
			t.Errorf("%s%.10q: %v, after %d bytes", c.start, c.repeated, err, source.given)
		}
	}
}

func TestAFilePastTheLimitIsRefusedUnread(t *testing.T) {
	file := must.Get(os.Create(filepath.Join(t.TempDir(), "large")))
	defer file.Close()
	must.OK(t, file.Truncate(1001))
	if _, err := readShelves(file, 1000); err == nil || !strings.Contains(err.Error(), "limit of 1 kB") || must.Get(file.Seek(0, io.SeekCurrent)) != 0 {
		t.Errorf("got %v", err)
	}
}

func FuzzAStreamReadsAsTheWholeTextDoes(f *testing.F) {
	for _, seed := range []string{`{"name": "a", "Boxes": [{"things": [{"size": 1}]}, {}], "more": [1]}`, `{"boxes": [{}`, `{"boxes": {}}`, `{} ]`, `{"name": 1}`, ``} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		all, err := readShelves(strings.NewReader(text), 1e6)
		var want shelf
		wantErr := json.Unmarshal([]byte(text), &want)
		plain := !strings.ContainsFunc(text, func(r rune) bool { return r == 0 || r > 127 })
		switch {
		case !plain || len(all) > 1 || strings.Count(strings.ToLower(text), "boxes") > 1:
		case (err == nil) != (wantErr == nil):
			t.Errorf("got %v, want %v", err, wantErr)
		case err == nil && len(want.Boxes) > 0 && !reflect.DeepEqual(all[0], want):
			t.Errorf("got %+v, want %+v", all[0], want)
		}
	})
}
