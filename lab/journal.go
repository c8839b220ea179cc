package lab

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/lab/emulator"
)

// journals hands one algorithm's events to the runs that are going on, by their senders' namespaces.
type journals struct {
	mutex sync.Mutex
	open  map[uint32]*journal
}

// journal is the events of one run, by the sender's port.
type journal struct {
	all       *journals
	namespace uint32
	since     time.Duration
	byPort    map[uint16][]bpf.Report
	grew      chan struct{}
}

// mostEvents of a flow are kept, besides its last.
const mostEvents = 1000

func (js *journals) start(ns *emulator.Namespace) (*journal, error) {
	var stat unix.Stat_t
	if err := unix.Fstat(ns.FD(), &stat); err != nil {
		return nil, fmt.Errorf("identify the namespace: %w", err)
	}
	j := &journal{
		all: js, namespace: uint32(stat.Ino), since: monotonic(time.Now()),
		byPort: map[uint16][]bpf.Report{}, grew: make(chan struct{}, 1),
	}
	js.mutex.Lock()
	defer js.mutex.Unlock()
	if js.open == nil {
		js.open = map[uint32]*journal{}
	}
	js.open[j.namespace] = j
	return j, nil
}

func (js *journals) add(report bpf.Report) {
	js.mutex.Lock()
	defer js.mutex.Unlock()
	// The kernel gives a dead namespace's number to the next one.
	j := js.open[report.Namespace]
	if j == nil || report.Time < j.since {
		return
	}
	port := report.Local.Port()
	if len(j.byPort[port]) < mostEvents || report.Event == "close" {
		j.byPort[port] = append(j.byPort[port], report)
	}
	select {
	case j.grew <- struct{}{}:
	default:
	}
}

func (j *journal) stop() {
	j.all.mutex.Lock()
	defer j.all.mutex.Unlock()
	delete(j.all.open, j.namespace)
}

// of returns a closed flow's events, once the last has come through.
func (j *journal) of(ctx context.Context, port uint16) ([]bpf.Report, error) {
	giveUp := time.After(10 * time.Second)
	for {
		j.all.mutex.Lock()
		reports := j.byPort[port]
		j.all.mutex.Unlock()
		// A later flow may have got the same port.
		if end := slices.IndexFunc(reports, func(r bpf.Report) bool { return r.Event == "close" }); end >= 0 {
			return reports[:end+1], nil
		}
		select {
		case <-j.grew:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-giveUp:
			return nil, fmt.Errorf("the flow's last event was lost after %d others; try fewer flows", len(reports))
		}
	}
}

// monotonic returns a time on the clock that events carry.
func monotonic(t time.Time) time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every kernel has this clock
	return time.Duration(now.Nano()) - time.Since(t)
}

// retell finds a flow's phases and first exit in its events. What came before start counts as at start.
func retell(reports []bpf.Report, start time.Duration) (phases []Phase, exit *Exit) {
	for _, report := range reports {
		at := max(report.Time-start, 0).Seconds()
		if last := len(phases) - 1; report.Event != "close" && (last < 0 || phases[last].Name != report.Phase) {
			phases = append(phases, Phase{Seconds: at, Name: report.Phase})
		}
		if exit == nil && report.Reason != "" {
			exit = &Exit{Seconds: at, Reason: report.Reason, Window: report.ExitCwnd}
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
