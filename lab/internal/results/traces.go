package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const (
	rateSuffix  = ".mahi"
	delaySuffix = ".delay-ms"
)

// findTraces returns the rate traces in dir, without their suffix.
func findTraces(dir string) (stems []string, err error) {
	if dir == "" {
		return nil, errors.New("the traces section needs TRACES=DIR")
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		if stem, ok := strings.CutSuffix(entry.Name(), rateSuffix); ok {
			stems = append(stems, filepath.Join(dir, stem))
		}
	}
	if len(stems) == 0 {
		return nil, fmt.Errorf("%s holds no file that ends in %s", dir, rateSuffix)
	}
	return stems, nil
}

func (s *sheet) runTraces(e experiment) (all outcome, err error) {
	stems, err := findTraces(s.traces)
	for _, stem := range stems {
		files := []string{"--rate-trace", stem + rateSuffix}
		e.flags = "--rtt 60ms --buffer 4bdp --size 2MB"
		if _, err := os.Stat(stem + delaySuffix); err == nil {
			e.flags, files = "--buffer 2bdp --size 3MB", append(files, "--delay-trace", stem+delaySuffix)
		}
		o, err := s.bench(e, files...)
		if err != nil {
			return all, err
		}
		all.join(filepath.Base(stem), o)
	}
	return all, err
}
