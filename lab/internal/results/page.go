package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"ssctl/lab/internal/plot"
)

const (
	readme       = "README.md"
	resultsPage  = "docs/results.md"
	pictures     = "docs/img"
	acceptedFile = "lab/internal/results/accepted.csv"

	headlineBlock = "bench"
	trafficBlock  = "traffic"
)

func (o *options) path(name string) string { return filepath.Join(o.root, name) }

// block is what surrounds a generated part of a page.
type block struct{ before, after string }

func readBlock(file, name string) (block, error) {
	page, err := os.ReadFile(file)
	if err != nil {
		return block{}, err
	}
	start, end := "<!-- "+name+":start -->", "<!-- "+name+":end -->"
	before, rest, _ := strings.Cut(string(page), start)
	_, after, found := strings.Cut(rest, end)
	if !found {
		return block{}, fmt.Errorf("%s lacks the markers %s and %s", file, start, end)
	}
	return block{before + start, end + after}, nil
}

func (o *options) writeBlock(page, name, text string) error {
	file := o.path(page)
	b, err := readBlock(file, name)
	if err != nil || o.quick {
		return err
	}
	return os.WriteFile(file, []byte(b.before+"\n"+strings.TrimSpace(text)+"\n"+b.after), 0o644)
}

func (s *sheet) publish() error {
	if s.title == "" {
		return nil
	}
	return s.writeBlock(resultsPage, s.name, s.text.String()+s.missedGoals()+s.method())
}

func (s *sheet) savePicture(name string, figure *plot.Figure) error {
	if err := os.MkdirAll(s.path(pictures), 0o755); err != nil || s.quick {
		return err
	}
	return os.WriteFile(filepath.Join(s.path(pictures), name+".svg"), []byte(figure.File()), 0o644)
}

// table is rows of Markdown cells, the heading first.
type table [][]string

func (t *table) add(cells ...string) { *t = append(*t, cells) }

func (t *table) String() string {
	var text strings.Builder
	for i, cells := range *t {
		fmt.Fprintf(&text, "| %s |\n", strings.Join(cells, " | "))
		if i == 0 {
			fmt.Fprintf(&text, "%s|\n", strings.Repeat("|---", len(cells)))
		}
	}
	return text.String()
}
