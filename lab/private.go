package lab

import (
	"errors"
	"io"
	"slices"

	"ssctl/bpf"
	"ssctl/loader"
	"ssctl/maps"
)

// private is an algorithm that is registered under a random name for as long as this process wants it.
type private struct {
	journals
	registration *loader.Registration
	events       *maps.Events
	listened     chan error
}

// findAlgorithm returns the code and parameters behind a name, or nil if it is not one of ssctl's.
// A loaded name comes first, since it is what a socket would get.
func findAlgorithm(name, bpffs string) (*bpf.Algorithm, bpf.Values, error) {
	if !slices.Contains(loadedNames(bpffs), name) {
		algorithm, _ := bpf.Find(name)
		return algorithm, nil, nil
	}
	loaded, err := loader.Host{BPFFS: bpffs}.Open(name)
	if err != nil {
		return nil, nil, err
	}
	defer loaded.Close()
	algorithm, _ := bpf.Find(loaded.Algorithm)
	if algorithm == nil {
		return nil, nil, nil
	}
	values, err := loaded.Values()
	return algorithm, values, err
}

// loadedNames finds none in a file system that is missing or out of reach.
func loadedNames(bpffs string) []string {
	if bpffs == "" {
		return nil
	}
	names, _ := loader.Host{BPFFS: bpffs}.Names()
	return names
}

func loadPrivate(algorithm *bpf.Algorithm, values bpf.Values) (*private, error) {
	registration, err := loader.LoadPrivate(algorithm, values)
	if err != nil {
		return nil, err
	}
	events, err := registration.Listen()
	if err != nil {
		return nil, errors.Join(err, registration.Close())
	}
	p := &private{registration: registration, events: events, listened: make(chan error, 1)}
	go func() { p.listened <- p.listen() }()
	return p, nil
}

func (p *private) listen() error {
	for {
		report, err := p.events.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		p.add(report)
	}
}

func (p *private) close() error {
	err := p.events.Stop()
	if err == nil {
		err = <-p.listened
	}
	return errors.Join(err, p.events.Close(), p.registration.Close())
}
