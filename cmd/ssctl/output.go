package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// format is the value of --output.
type format string

const (
	formatText format = "text"
	formatJSON format = "json"
)

func (f *format) String() string { return string(*f) }
func (f *format) Type() string   { return "FORMAT" }

func (f *format) Set(value string) error {
	if format(value) != formatText && format(value) != formatJSON {
		return errors.New("choose text or json")
	}
	*f = format(value)
	return nil
}

// outputFlag gives cmd the -o flag.
func outputFlag(cmd *cobra.Command) *format {
	chosen := formatText
	cmd.Flags().VarP(&chosen, "output", "o", "write results as text or json")
	completeFlag(cmd, "output", cobra.FixedCompletions([]string{string(formatText), string(formatJSON)}, noFiles))
	return &chosen
}

// completeFlag panics if cmd has no such flag, which any test of any command would show.
func completeFlag(cmd *cobra.Command, flag string, complete cobra.CompletionFunc) {
	if err := cmd.RegisterFlagCompletionFunc(flag, complete); err != nil {
		panic(err)
	}
}

func writeJSON[T any](w io.Writer, document T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(document)
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// table is rows of cells, the heading first.
type table [][]string

func (t *table) add(cells ...string) { *t = append(*t, cells) }

func (t *table) String() string {
	var aligned, trimmed strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range *t {
		fmt.Fprintln(columns, strings.Join(row, "\t"))
	}
	_ = columns.Flush() // A builder takes everything.
	for line := range strings.Lines(aligned.String()) {
		fmt.Fprintln(&trimmed, strings.TrimRight(line, " \n"))
	}
	return trimmed.String()
}

func (t *table) write(w io.Writer) error {
	_, err := io.WriteString(w, t.String())
	return err
}

// sideBySide is a table with a column for each item.
type sideBySide[T any] struct {
	table
	items []T
}

func (t *sideBySide[T]) row(label string, cell func(T) string) {
	cells := []string{label}
	for _, item := range t.items {
		cells = append(cells, cell(item))
	}
	t.add(cells...)
}
