package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"ssctl/lab"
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

func measureTraces(s *sheet) error {
	stems, err := findTraces(s.traces)
	if err != nil {
		return err
	}
	all := outcome{&lab.Comparison{}}
	for _, stem := range stems {
		flags, files := "--rtt 60ms --buffer 4bdp --size 2MB", []string{"--rate-trace", stem + rateSuffix}
		if _, err := os.Stat(stem + delaySuffix); err == nil {
			flags, files = "--buffer 2bdp --size 3MB", append(files, "--delay-trace", stem+delaySuffix)
		}
		o, err := s.bench(mainCCs(), 3, flags, files...)
		if err != nil {
			return err
		}
		name := filepath.Base(stem)
		for _, result := range o.Results {
			result.Path = name
			all.Results = append(all.Results, result)
		}
		// Of the summary, only the names are read.
		all.Paths, all.Summary = append(all.Paths, lab.PathInfo{Name: name}), o.Summary
	}
	s.show(all.grid("Trace", score))
	s.noSlowerThanPeers("on any trace", all)
	s.noMoreResent(s.candidate+" resends no more than either of them on any trace", all, all.paths(), peers...)
	return nil
}
