package runner

import (
	"cmp"
	"net"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
	"ssctl/lab/internal/outcome"
)

// allSeries collects the flows of one run. Its clock starts with the first of them.
type allSeries struct {
	mutex  sync.Mutex
	start  time.Time
	series []outcome.Series
}

func (a *allSeries) all() []outcome.Series {
	if a == nil {
		return nil
	}
	return a.series
}

func portOf(conn *emulator.Conn) uint16 {
	return conn.Sender.LocalAddr().(*net.TCPAddr).AddrPort().Port()
}

// follow adds a connection to the run's series, if those are kept, until the function that it returns is called.
func (w workload) follow(conn *emulator.Conn) (stop func()) {
	a := w.series
	if a == nil {
		return func() {}
	}
	a.mutex.Lock()
	start, index := cmp.Or(a.start, time.Now()), len(a.series)
	a.start, a.series = start, append(a.series, outcome.Series{Flow: index + 1, Port: portOf(conn)})
	a.mutex.Unlock()

	var kept thinned[outcome.FlowSample]
	stopWatching := w.watch(conn, func(info *unix.TCPInfo) {
		state := w.cc.stateOf(conn)
		sample := outcome.FlowSample{Sample: sampleOf(time.Since(start), info), PacingRate: info.Pacing_rate, BytesAcked: info.Bytes_acked, Phase: state.Phase}
		if info.Snd_ssthresh < noThreshold {
			sample.Threshold = info.Snd_ssthresh
		}
		if state.Phase != "" {
			sample.Variables = map[string]uint64{}
			for _, variable := range state.Variables {
				sample.Variables[variable.Name] = variable.Value
			}
		}
		kept.keep(sample)
	})
	return func() {
		stopWatching()
		a.mutex.Lock()
		defer a.mutex.Unlock()
		a.series[index].Samples = kept.samples
	}
}
