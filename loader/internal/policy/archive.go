package policy

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"ssctl/internal/linux/durable"
	"ssctl/internal/text/jsonstream"
	"ssctl/maps/period"
)

// MaxPeriods is how many an [Archive] holds. Those that were saved longest ago make room.
const MaxPeriods = 200

// ErrEmptied means that the kernel has less of a period than has been saved of it.
var ErrEmptied = errors.New("the kernel has lost some of the period's counts")

// Archive is the directory in which periods outlast their end and a reboot. Each is a file that
// 'ssctl compare' can read.
type Archive struct{ Dir string }

type archived struct {
	Trials [1]period.Trial `json:"trials"`
}

func (a Archive) path(r period.Reading) string {
	return filepath.Join(a.Dir, fmt.Sprintf("%s-%s.json", r.Since.Format("20060102T150405"), r.ID))
}

// Save keeps a trial's one reading, as if the period ended now. It never replaces a reading by a
// lesser one, or by one that mixes two behaviours of an arm.
func (a Archive) Save(t period.Trial) error {
	reading := t.Readings[0]
	if held, err := readArchived(a.path(reading)); err == nil {
		was := held.Readings[0]
		was.ReadAt = reading.ReadAt
		switch order := reading.Compare(was); {
		case order < 0:
			return ErrEmptied
		case order == 0 && withdrawals(was) == withdrawals(reading), slices.ContainsFunc(reading.Arms, func(a period.ArmReading) bool { return a.Changed }):
			return nil
		}
	}
	reading.Finished, reading.Blind = true, nil
	t.Readings = []period.Reading{reading}
	text, err := json.Marshal(archived{[1]period.Trial{t}})
	if err == nil {
		err = durable.Write(a.path(reading), text)
	}
	if err != nil {
		return err
	}
	paths, err := a.paths()
	for _, path := range paths[min(MaxPeriods, len(paths)):] {
		err = errors.Join(err, os.Remove(path))
	}
	return err
}

func withdrawals(r period.Reading) (count int) {
	for _, arm := range r.Arms {
		if arm.Withdrawal != nil {
			count++
		}
	}
	return count
}

// paths has the one that was saved last first.
func (a Archive) paths() (paths []string, err error) {
	entries, err := os.ReadDir(a.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	saved := map[string]time.Time{}
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && strings.HasSuffix(entry.Name(), ".json") {
			path := filepath.Join(a.Dir, entry.Name())
			paths, saved[path] = append(paths, path), info.ModTime()
		}
	}
	slices.SortFunc(paths, func(a, b string) int { return cmp.Or(saved[b].Compare(saved[a]), cmp.Compare(b, a)) })
	return paths, err
}

// Read returns the periods that it can read, the latest first, and an error for the others.
func (a Archive) Read() (periods []period.Trial, err error) {
	paths, err := a.paths()
	for _, path := range paths {
		if t, readErr := readArchived(path); readErr == nil {
			periods = append(periods, t)
		} else {
			err = errors.Join(err, fmt.Errorf("%s: %w", path, readErr))
		}
	}
	slices.SortStableFunc(periods, func(a, b period.Trial) int { return b.Readings[0].ReadAt.Compare(a.Readings[0].ReadAt) })
	return periods, err
}

func readArchived(path string) (period.Trial, error) {
	file, err := os.Open(path)
	if err != nil {
		return period.Trial{}, err
	}
	defer file.Close()
	var saved archived
	err = jsonstream.Item(jsonstream.NewReader(file, jsonstream.MaxItemBytes), &saved)
	t := saved.Trials[0]
	if err == nil && len(t.Readings) != 1 {
		err = errors.New("it does not hold one period")
	}
	if err != nil {
		return t, err
	}
	return t, cmp.Or(t.Readings[0].Check(), t.Check())
}
