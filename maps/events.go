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
)

const (
	// The programs report for this long after a listener has died.
	lease   = 10 * time.Second
	renewal = time.Second

	droppedSlot = "failure.event_dropped"
)

// Now reads the clock by which the programs stamp events and paths.
func Now() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // This clock always exists.
	return time.Duration(now.Nano())
}

// EventSource is what it takes to listen to one registration.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
type EventSource struct {
	// Ring and Listening are the maps "events" and "listening", open for writing.
	Ring, Listening *ebpf.Map
	Counters        *Counters
	Decoder         *bpf.Decoder
	// Release, if set, is called when the listener closes.
	Release func()
}

// Events is the one listener of a ring buffer. The programs report only while it exists.
type Events struct {
	source        EventSource
	reader        *ringbuf.Reader
	record        ringbuf.Record
	since         time.Duration
	droppedBefore uint64
	drained       bool

	stop, close func() error
}

// Listen asks the programs for events.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func Listen(source EventSource) (*Events, error) {
	counts, err := source.Counters.Read()
	if err != nil {
		return nil, err
	}
	reader, err := ringbuf.NewReader(source.Ring)
	if err != nil {
		return nil, fmt.Errorf("listen for events: %w", err)
	}
	e := &Events{source: source, reader: reader, since: Now(), droppedBefore: counts[droppedSlot]}
	// What an earlier listener left would take the room of new events.
	reader.SetDeadline(time.Now())
	for err == nil && reader.AvailableBytes() > 0 && Now() < e.since+renewal {
		err = reader.ReadInto(&e.record)
	}
	reader.SetDeadline(time.Time{})
	if err := e.leaseUntil(Now() + lease); err != nil {
		return nil, errors.Join(fmt.Errorf("listen for events: %w", err), reader.Close())
	}

	quit, ended := make(chan struct{}), make(chan error)
	go func() { ended <- e.renewUntil(quit) }()
	e.stop = sync.OnceValue(func() error {
		close(quit)
		return errors.Join(<-ended, reader.Flush())
	})
	e.close = sync.OnceValue(func() error {
		if source.Release != nil {
			defer source.Release()
		}
		return errors.Join(e.stop(), reader.Close())
	})
	return e, nil
}

func (e *Events) leaseUntil(end time.Duration) error {
	return e.source.Listening.Put(uint32(0), uint64(end))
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

// Read waits for the next event. After [Events.Stop] it returns those that were already
// buffered, and then [io.EOF]. Only one goroutine may read.
func (e *Events) Read() (bpf.Report, error) {
	for !e.drained {
		err := e.reader.ReadInto(&e.record)
		if errors.Is(err, ringbuf.ErrFlushed) || errors.Is(err, ringbuf.ErrClosed) {
			e.drained = true
			break
		}
		if err != nil {
			return bpf.Report{}, fmt.Errorf("read an event: %w", err)
		}
		if report, err := e.source.Decoder.Decode(e.record.RawSample); err != nil || report.Time >= e.since {
			return report, err
		}
	}
	return bpf.Report{}, io.EOF
}

// Dropped returns how many events found the buffer full since listening began.
func (e *Events) Dropped() (uint64, error) {
	counts, err := e.source.Counters.Read()
	if err != nil {
		return 0, err
	}
	return counts[droppedSlot] - e.droppedBefore, nil
}

// Stop tells the programs to report no more. Any goroutine may call it.
func (e *Events) Stop() error { return e.stop() }

// Close stops, and gives up whatever has not been read.
func (e *Events) Close() error { return e.close() }
