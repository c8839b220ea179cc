package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"ssctl/lab/internal/plot"
)

const (
	readme      = "README.md"
	resultsPage = "docs/results.md"
	pictures    = "docs/img"

	headlineBlock = "bench"
	trafficBlock  = "traffic"
)

func (o *options) path(name string) string { return filepath.Join(o.root, name) }

// block is the generated part of a page, with what surrounds it.
type block struct{ before, text, after string }

func readBlock(file, name string) (block, error) {
	page, err := os.ReadFile(file)
	if err != nil {
		return block{}, err
	}
	start, end := "<!-- "+name+":start -->", "<!-- "+name+":end -->"
	before, rest, _ := strings.Cut(string(page), start)
	text, after, found := strings.Cut(rest, end)
	if !found {
		return block{}, fmt.Errorf("%s lacks the markers %s and %s", file, start, end)
	}
	return block{before + start, text, end + after}, nil
}

func editBlock(file, name string, edit func(old string) string) error {
	b, err := readBlock(file, name)
	if err != nil {
		return err
	}
	return os.WriteFile(file, []byte(b.before+"\n"+strings.TrimSpace(edit(b.text))+"\n"+b.after), 0o644)
}

func (s *sheet) publish() error {
	if s.title == "" {
		return nil
	}
	return editBlock(s.path(resultsPage), s.name, func(string) string { return s.text.String() + s.method() })
}

func (s *sheet) savePicture(name string, figure *plot.Figure) error {
	if err := os.MkdirAll(s.path(pictures), 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(s.path(pictures), name+".svg"), []byte(figure.File()), 0o644)
}

// table is rows of Markdown cells, the heading first.
type table [][]string

func (t *table) add(cells ...string) { *t = append(*t, cells) }

func row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

func (t *table) String() string {
	text := row((*t)[0]...) + strings.Repeat("|---", len((*t)[0])) + "|\n"
	var rows strings.Builder
	for _, cells := range (*t)[1:] {
		rows.WriteString(row(cells...))
	}
	return text + rows.String()
}
