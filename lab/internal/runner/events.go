package runner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/poll"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/outcome"
	"ssctl/loader"
	"ssctl/maps"
)

// listener hands a registration's events to the runs that are going on, by their senders' namespaces.
type listener struct {
	events *maps.Events
	ended  chan error

	mutex sync.Mutex
	open  map[uint32]*eventLog
}

func listenTo(registration *loader.Registration) (*listener, error) {
	events, err := registration.Listen()
	if err != nil {
		return nil, err
	}
	l := &listener{events: events, ended: make(chan error, 1), open: map[uint32]*eventLog{}}
	go func() {
		report, err := events.Read()
		for ; err == nil; report, err = events.Read() {
			l.add(report)
		}
		l.ended <- err
	}()
	return l, nil
}

func (l *listener) close() error {
	err := l.events.Stop()
	if err == nil {
		if err = <-l.ended; errors.Is(err, io.EOF) {
			err = nil
		}
	}
	return errors.Join(err, l.events.Close())
}

// eventLog is the events of one run, by the sender's port.
type eventLog struct {
	listener  *listener
	namespace uint32
	since     time.Duration
	byPort    map[uint16][]bpf.Report
}

// mostEvents of a flow are kept, besides its last.
const mostEvents = 1000

func (l *listener) start(ns *emulator.Namespace) (*eventLog, error) {
	var stat unix.Stat_t
	if err := unix.Fstat(ns.FD(), &stat); err != nil {
		return nil, fmt.Errorf("identify the namespace: %w", err)
	}
	log := &eventLog{listener: l, namespace: uint32(stat.Ino), since: maps.Now(), byPort: map[uint16][]bpf.Report{}}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.open[log.namespace] = log
	return log, nil
}

func (l *listener) add(report bpf.Report) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	// The kernel gives a dead namespace's number to the next one.
	log := l.open[report.Namespace]
	if log == nil || report.Time < log.since {
		return
	}
	port := report.Local.Port()
	if len(log.byPort[port]) < mostEvents || report.Event == "close" {
		log.byPort[port] = append(log.byPort[port], report)
	}
}

func (log *eventLog) stop() {
	log.listener.mutex.Lock()
	defer log.listener.mutex.Unlock()
	delete(log.listener.open, log.namespace)
}

// of returns a closed flow's events, once the last has come through.
func (log *eventLog) of(ctx context.Context, port uint16) (reports []bpf.Report, err error) {
	end := -1
	err = poll.Until(ctx, 10*time.Second, func() (bool, error) {
		log.listener.mutex.Lock()
		defer log.listener.mutex.Unlock()
		reports = log.byPort[port]
		// A later flow may have got the same port.
		end = slices.IndexFunc(reports, func(r bpf.Report) bool { return r.Event == "close" })
		return end >= 0, nil
	})
	if errors.Is(err, poll.ErrTimeout) {
		err = fmt.Errorf("the flow's last event was lost after %d others; try fewer flows", len(reports))
	}
	return reports[:end+1], err
}

// phasesAndExit finds a flow's phases and first exit in its events. What came before start counts as at start.
func phasesAndExit(reports []bpf.Report, start time.Duration) (phases []outcome.Phase, exit *outcome.Exit) {
	for _, report := range reports {
		at := max(report.Time-start, 0).Seconds()
		if last := len(phases) - 1; report.Event != "close" && (last < 0 || phases[last].Name != report.Phase) {
			phases = append(phases, outcome.Phase{Seconds: at, Name: report.Phase})
		}
		if exit == nil && report.Reason != "" {
			exit = &outcome.Exit{Seconds: at, Reason: report.Reason, Window: report.ExitCwnd}
			if exit.Window == 0 {
				exit.Window = report.Cwnd
			}
		}
		if exit != nil && exit.KernelVerdict == "" {
			exit.KernelVerdict = report.Verdict
		}
	}
	if exit != nil && exit.KernelVerdict == "" {
		exit.KernelVerdict = "unknown"
	}
	return phases, exit
}
