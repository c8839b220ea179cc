package lab

import (
	"errors"
	"io"

	"ssctl/loader"
	"ssctl/maps"
)

// listener files a registration's events in the journals of the runs.
type listener struct {
	journals
	registration *loader.Registration
	events       *maps.Events
	ended        chan error
}

// listenTo takes over the registration, also if it fails.
func listenTo(registration *loader.Registration) (*listener, error) {
	events, err := registration.Listen()
	if err != nil {
		return nil, errors.Join(err, registration.Close())
	}
	l := &listener{registration: registration, events: events, ended: make(chan error, 1)}
	go func() { l.ended <- l.listen() }()
	return l, nil
}

func (l *listener) listen() error {
	for {
		report, err := l.events.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		l.add(report)
	}
}

func (l *listener) close() error {
	err := l.events.Stop()
	if err == nil {
		err = <-l.ended
	}
	return errors.Join(err, l.events.Close(), l.registration.Close())
}
