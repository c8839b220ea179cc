package maps

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/linux/namespaces"
)

const (
	// The programs report for this long after a listener has died.
	lease   = 10 * time.Second
	renewal = time.Second

	droppedSlot = "failure.event_dropped"
)

// Now reads the clock by which the programs stamp events and paths: CLOCK_MONOTONIC outside
// any time namespace.
func Now() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // This clock always exists.
	return time.Duration(now.Nano()) - namespaces.ClockOffset()
}

// EventSource is what it takes to listen to one registration.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
type EventSource struct {
	// Ring and Listening are the maps "events" and "listening", open for writing.
	Ring, Listening *ebpf.Map
	Counters        *Counters
	Decoder         *bpf.Decoder
	// Older are the rings of earlier builds, each with its Ring, Listening and Decoder.
	Older []EventSource
	// Release, if set, is called when the listener closes.
	Release func()
}

// Events is the one listener of a congestion control. The programs report only while it exists.
type Events struct {
	rings         []ring
	counters      *Counters
	read          chan readResult
	since         time.Duration
	droppedBefore uint64

	stop, close func() error
}

type ring struct {
	EventSource
	*ringbuf.Reader
}

type readResult struct {
	report bpf.Report
	err    error
}

// Listen asks the programs for events.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func Listen(source EventSource) (*Events, error) {
	const batch = 64 // spares a wake-up for each event
	counts, err := source.Counters.Read()
	if err != nil {
		return nil, err
	}
	e := &Events{counters: source.Counters, read: make(chan readResult, batch), since: Now(), droppedBefore: counts[droppedSlot]}
	for _, one := range append([]EventSource{source}, source.Older...) {
		err = errors.Join(err, e.open(one))
	}
	if err == nil {
		err = e.leaseUntil(Now() + lease)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("listen for events: %w", err), e.each(ring.Close))
	}

	quit, closed, ended := make(chan struct{}), make(chan struct{}), make(chan error)
	go func() { ended <- e.renewUntil(quit) }()
	var readers sync.WaitGroup
	for _, r := range e.rings {
		readers.Go(func() { e.forward(r, closed) })
	}
	go func() {
		readers.Wait()
		close(e.read)
	}()
	e.stop = sync.OnceValue(func() error {
		close(quit)
		return errors.Join(<-ended, e.each(ring.Flush))
	})
	e.close = sync.OnceValue(func() error {
		if source.Release != nil {
			defer source.Release()
		}
		close(closed)
		return errors.Join(e.stop(), e.each(ring.Close))
	})
	return e, nil
}

func (e *Events) open(source EventSource) error {
	reader, err := ringbuf.NewReader(source.Ring)
	if err != nil {
		return err
	}
	// What an earlier listener left would take the room of new events.
	var stale ringbuf.Record
	reader.SetDeadline(time.Now())
	for err == nil && reader.AvailableBytes() > 0 && Now() < e.since+renewal {
		err = reader.ReadInto(&stale)
	}
	reader.SetDeadline(time.Time{})
	e.rings = append(e.rings, ring{source, reader})
	return nil
}

func (e *Events) each(do func(ring) error) (err error) {
	for _, r := range e.rings {
		err = errors.Join(err, do(r))
	}
	return err
}

func (e *Events) leaseUntil(end time.Duration) error {
	return e.each(func(r ring) error { return r.Listening.Put(uint32(0), uint64(end)) })
}

func (e *Events) renewUntil(quit <-chan struct{}) error {
	ticker := time.NewTicker(renewal)
	defer ticker.Stop()
	var failed error
	for {
		select {
		case <-quit:
			return errors.Join(failed, e.leaseUntil(0))
		case <-ticker.C:
			if err := e.leaseUntil(Now() + lease); err != nil {
				failed = err
			}
		}
	}
}

// forward hands one ring's events to [Events.Read].
func (e *Events) forward(r ring, closed <-chan struct{}) {
	var record ringbuf.Record
	for {
		var next readResult
		switch err := r.ReadInto(&record); {
		case errors.Is(err, ringbuf.ErrFlushed), errors.Is(err, ringbuf.ErrClosed):
			return
		case err != nil:
			next.err = fmt.Errorf("read an event: %w", err)
		default:
			next.report, next.err = r.Decoder.Decode(record.RawSample)
		}
		if next.err == nil && next.report.Time < e.since {
			continue
		}
		select {
		case e.read <- next:
		case <-closed:
			return
		}
	}
}

// Read waits for the next event. After [Events.Stop] it returns those that were already
// buffered, and then [io.EOF]. Only one goroutine may read.
func (e *Events) Read() (bpf.Report, error) {
	next, more := <-e.read
	if !more {
		return bpf.Report{}, io.EOF
	}
	return next.report, next.err
}

// Dropped returns how many events found the buffer full since listening began.
func (e *Events) Dropped() (uint64, error) {
	counts, err := e.counters.Read()
	if err != nil {
		return 0, err
	}
	return counts[droppedSlot] - e.droppedBefore, nil
}

// Stop tells the programs to report no more. Any goroutine may call it.
func (e *Events) Stop() error { return e.stop() }

// Close stops, and gives up whatever has not been read.
func (e *Events) Close() error { return e.close() }
