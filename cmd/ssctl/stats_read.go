package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"ssctl/bpf"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/jsonstream"
	"ssctl/internal/text/textfile"
	"ssctl/loader"
	"ssctl/maps/summary"
)

// readCounts reads these congestion controls, or without any, all that count flows.
func readCounts(host loader.Host, names []string) (readings []summary.Reading, err error) {
	asked := len(names) > 0
	if !asked {
		if names, err = host.Names(); err != nil {
			return nil, err
		}
	}
	for _, name := range names {
		reading, err := readOne(host, name)
		switch {
		case err == nil:
			readings = append(readings, reading)
		case asked || !errors.Is(err, loader.ErrNotLoaded) && !errors.Is(err, errCountsNothing):
			return nil, err
		}
	}
	return readings, nil
}

var errCountsNothing = errors.New("only hands flows to other congestion controls")

func readOne(host loader.Host, name string) (summary.Reading, error) {
	r, err := host.Open(name)
	if err != nil {
		return summary.Reading{}, err
	}
	defer r.Close()
	if r.Algorithm == bpf.PolicyKind {
		return summary.Reading{}, invalid.Errorf("%s %w; ask for those, or run 'ssctl compare'", name, errCountsNothing)
	}
	counts, err := r.Counts()
	return summary.Reading{Name: r.Name, Algorithm: r.Algorithm, Since: r.Since, Counts: counts}, err
}

// mark is all counts at one moment, from which a later "stats --since" begins.
type mark struct {
	Time     time.Time         `json:"marked"`
	Readings []summary.Reading `json:"readings"`
}

const maxMarkBytes = 64 << 20

func readMark(path string) (mark, error) {
	file, err := os.Open(path)
	if err != nil {
		return mark{}, textfile.Unreadable(path, err)
	}
	defer file.Close()
	m, err := decodeMark(file)
	if err != nil {
		err = invalid.Errorf("%s holds no mark (%w); make one with 'ssctl stats --mark FILE'", path, err)
	}
	return m, err
}

func decodeMark(source io.Reader) (m mark, err error) {
	r := jsonstream.NewReader(source, maxMarkBytes)
	err = r.Each(func() error {
		if !m.Time.IsZero() {
			return errors.New("there is more behind it")
		}
		err := jsonstream.Object(r, &m, map[string]func() error{"readings": func() (err error) {
			m.Readings, err = jsonstream.Items(r, func(reading summary.Reading) error { return bpf.CheckName(reading.Name) })
			return err
		}})
		if err == nil && m.Time.IsZero() {
			err = errors.New("it has no key marked")
		}
		return err
	})
	return m, err
}

func (e *env) writeMark(path string) error {
	if found, err := os.Stat(path); err == nil && found.Size() > 0 {
		if _, err := readMark(path); err != nil {
			return invalid.Errorf("%s exists and is no earlier mark; name another file", path)
		}
	}
	readings, err := readCounts(e.host(), nil)
	if err != nil {
		return err
	}
	text, err := json.Marshal(mark{time.Now(), readings})
	if err == nil {
		err = os.WriteFile(path, text, 0o640)
	}
	if err != nil {
		return fmt.Errorf("write the mark: %w", err)
	}
	e.notef("Marked this moment. To see what is counted from now on, add --since %s.", path)
	return nil
}
