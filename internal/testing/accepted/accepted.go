// Package accepted keeps the figures of a benchmark's last accepted run, and says which have got worse.
//
// The file is CSV with one figure a line: its group, name, value and noise. A group is what is measured in
// one go, so that a part of a benchmark can be checked or accepted alone.
package accepted

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"ssctl/internal/text/textfile"
)

// Figure is a result of which less is better. As a ratio to a peer of the same run, it holds on other machines too.
type Figure struct {
	Name  string
	Value float64
	Noise float64 // how far chance alone can move Value
}

type entry struct {
	group string
	Figure
}

const mostBytes = 1e6

var heading = []string{"group", "figure", "value", "noise"}

// Check returns an error that names each figure which is worse than the accepted one by more than the larger
// of their noises. A figure that only one side has is an error too, or renaming it would end its check.
func Check(file, group string, figures []Figure) error {
	entries, err := read(file)
	if err != nil {
		return err
	}
	entries = slices.DeleteFunc(entries, func(e entry) bool { return e.group != group })
	var faults []error
	for _, now := range figures {
		i := slices.IndexFunc(entries, func(e entry) bool { return e.Name == now.Name })
		if i < 0 {
			faults = append(faults, fmt.Errorf("NEW     %s: %s: %.4g was never accepted", group, now.Name, now.Value))
			continue
		}
		was := entries[i]
		entries = slices.Delete(entries, i, i+1)
		if noise := max(was.Noise, now.Noise); math.IsNaN(now.Value+noise) || now.Value > was.Value+noise {
			faults = append(faults, fmt.Errorf("WORSE   %s: %s: %.4g, and was %.4g ± %.2g", group, now.Name, now.Value, was.Value, noise))
		}
	}
	for _, was := range entries {
		faults = append(faults, fmt.Errorf("GONE    %s: %s was not measured", group, was.Name))
	}
	return errors.Join(faults...)
}

// Accept replaces a group's figures, and keeps the others.
func Accept(file, group string, figures []Figure) error {
	entries, err := read(file)
	if err != nil {
		return err
	}
	entries = slices.DeleteFunc(entries, func(e entry) bool { return e.group == group })
	for _, figure := range figures {
		entries = append(entries, entry{group, figure})
	}
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(a.group, b.group) })
	rows := [][]string{heading}
	for _, e := range entries {
		rows = append(rows, []string{e.group, e.Name, fmt.Sprintf("%.5g", e.Value), fmt.Sprintf("%.2g", e.Noise)})
	}
	var text bytes.Buffer
	if err := csv.NewWriter(&text).WriteAll(rows); err != nil {
		return err
	}
	if _, err := parse(text.String()); err != nil {
		return fmt.Errorf("%s cannot be accepted: %w", group, err)
	}
	return os.WriteFile(file, text.Bytes(), 0o644)
}

func read(file string) ([]entry, error) {
	text, err := textfile.Read(file, mostBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	entries, err := parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return entries, nil
}

func parse(text string) (entries []entry, err error) {
	reader := csv.NewReader(strings.NewReader(text))
	reader.FieldsPerRecord = len(heading)
	rows, err := reader.ReadAll()
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 || !slices.Equal(rows[0], heading) {
		return nil, fmt.Errorf("the first line is not %q", strings.Join(heading, ","))
	}
	for _, row := range rows[1:] {
		value, valueErr := strconv.ParseFloat(row[2], 64)
		noise, noiseErr := strconv.ParseFloat(row[3], 64)
		if valueErr != nil || noiseErr != nil || noise < 0 || math.IsNaN(value+noise) || math.IsInf(value+noise, 0) {
			return nil, fmt.Errorf("%q has the value %q and the noise %q, which would pass any check", row[1], row[2], row[3])
		}
		entries = append(entries, entry{row[0], Figure{row[1], value, noise}})
	}
	return entries, nil
}
