package flows

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"ssctl/bpf"
	"ssctl/loader"
	"ssctl/maps"
)

// followEvery is how soon a trace notices a load, an upgrade, an unload or dropped events.
const followEvery = 250 * time.Millisecond

// Event is one step in the life of a flow, or word of events that were lost.
type Event struct {
	CC, Algorithm string
	// At is the report's Time on the wall clock.
	At time.Time
	bpf.Report
	// Dropped, if not 0, counts events that found the kernel's buffer full, whether or not they
	// would have matched. The report is then empty.
	Dropped uint64
}

// Trace calls handle with each matching event, one at a time, until handle fails or the context
// ends; in that case it first hands over what is buffered, and returns nil. It follows loads,
// upgrades and unloads, and tells host.Notify whenever it starts or stops listening.
//
// A slow handler never slows traffic: the kernel drops events, and the handler learns how many.
// Tracing takes the right to write to the pins, and a congestion control has one tracer at a time.
func Trace(ctx context.Context, host loader.Host, filter Filter, handle func(Event) error) (err error) {
	for _, name := range filter.Names {
		r, err := host.Open(name)
		if err != nil {
			return err
		}
		_, err = newSource(r)
		if err := errors.Join(err, r.Close()); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	t := tracer{host: host, filter: filter, handle: handle, cancel: cancel, listeners: map[string]*listener{}}
	defer func() {
		for _, l := range t.listeners { // All at once, or a slow handler would see the last ones go on.
			err = errors.Join(err, l.events.Stop())
		}
		for name := range t.listeners {
			err = errors.Join(err, t.leave(name))
		}
		err = errors.Join(t.failed, err)
	}()

	ticker := time.NewTicker(followEvery)
	defer ticker.Stop()
	for {
		if err := t.follow(); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

type tracer struct {
	host      loader.Host
	filter    Filter
	cancel    context.CancelFunc
	listeners map[string]*listener

	mu     sync.Mutex // gives the listeners turns at handle
	handle func(Event) error
	failed error
}

// listener reads the events of one congestion control.
type listener struct {
	*loader.Registration
	events  *maps.Events
	ended   chan error
	dropped uint64
}

func (t *tracer) notef(format string, args ...any) {
	if t.host.Notify != nil {
		t.host.Notify(fmt.Sprintf(format, args...))
	}
}

func (t *tracer) deliver(event Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.failed == nil {
		if t.failed = t.handle(event); t.failed != nil {
			t.cancel()
		}
	}
}

// follow brings the listeners in line with what is loaded.
func (t *tracer) follow() error {
	for name, l := range t.listeners {
		if err := t.reportDropped(l); err != nil {
			return err
		}
		if l.Superseded() {
			if err := t.leave(name); err != nil {
				return err
			}
			t.notef("%s was upgraded or unloaded. Its events go unseen until it is traced again.", name)
		}
	}
	names, err := t.host.AllNames()
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return !allows(t.filter.Names, name) }) {
		if t.listeners[name] == nil {
			err = errors.Join(err, t.join(name))
		}
	}
	return err
}

func (t *tracer) join(name string) error {
	r, err := t.host.Open(name)
	if errors.Is(err, loader.ErrNotLoaded) {
		return nil
	} else if err != nil {
		return err
	}
	if r.Algorithm == bpf.PolicyKind {
		return r.Close()
	}
	events, err := r.Listen()
	if err != nil {
		if r.Superseded() {
			err = nil // A writer came between; the next look will tell.
		}
		return errors.Join(err, r.Close())
	}
	l := &listener{Registration: r, events: events, ended: make(chan error, 1)}
	t.listeners[name] = l
	t.notef("Tracing %s.", name)
	go func() { l.ended <- t.read(l) }()
	return nil
}

func (t *tracer) read(l *listener) error {
	for {
		report, err := l.events.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			t.cancel()
			return err
		}
		if t.filter.matches(&report) {
			// Worked out each time, since the wall clock can be set.
			at := time.Now().Add(report.Time - maps.Now())
			t.deliver(Event{CC: l.Name, Algorithm: l.Algorithm, At: at, Report: report})
		}
	}
}

func (t *tracer) reportDropped(l *listener) error {
	dropped, err := l.events.Dropped()
	if err == nil && dropped > l.dropped {
		t.deliver(Event{CC: l.Name, Algorithm: l.Algorithm, At: time.Now(), Dropped: dropped - l.dropped})
		l.dropped = dropped
	}
	return err
}

func (t *tracer) leave(name string) error {
	l := t.listeners[name]
	delete(t.listeners, name)
	return errors.Join(l.events.Stop(), <-l.ended, t.reportDropped(l), l.events.Close(), l.Close())
}
