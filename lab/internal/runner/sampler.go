package runner

import (
	"cmp"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/outcome"
	"ssctl/maps"
)

// The kernel's congestion states, as TCP_INFO gives them.
const (
	stateCWR      = 2
	stateRecovery = 3
	stateLoss     = 4
)

const (
	noThreshold = 0x7fffffff
	mostSamples = 1000
)

// history is what can be told of a flow from looking at it often. Its size is bounded.
type history struct {
	thinned[outcome.Sample]
	last               unix.TCPInfo
	lastAt, longestGap time.Duration

	// starved counts the looks at which the kernel had sent all that it had taken of an unfinished answer.
	starved int

	// reports stand in for the events of a flow whose congestion control is not the lab's alone to listen to.
	reports []bpf.Report

	exit                 *outcome.Exit
	latenessAtExit       time.Duration
	exitThreshold        uint32
	recoveries, timeouts int64
	windowAfterRecovery  uint32
}

func (h *history) add(at time.Duration, info *unix.TCPInfo) {
	if h.exit == nil && info.Snd_ssthresh < noThreshold {
		h.exit = &outcome.Exit{Seconds: at.Seconds(), Reason: reasonIn(info.Ca_state), Window: max(h.last.Snd_cwnd, info.Snd_cwnd)}
		h.exitThreshold = info.Snd_ssthresh
	}
	switch before, now := h.last.Ca_state, info.Ca_state; {
	case now == before:
	case now == stateRecovery:
		h.recoveries++
	case now == stateLoss:
		h.timeouts++
	case now < stateCWR && before >= stateCWR && h.windowAfterRecovery == 0:
		h.windowAfterRecovery = info.Snd_cwnd
	}
	h.last, h.lastAt, h.longestGap = *info, at, max(h.longestGap, at-h.lastAt)
	h.keep(sampleOf(at, info))
}

func sampleOf(at time.Duration, info *unix.TCPInfo) outcome.Sample {
	return outcome.Sample{
		Seconds: at.Seconds(), Window: info.Snd_cwnd, InFlight: info.Unacked - info.Sacked - info.Lost + info.Retrans,
		RTTSeconds: float64(info.Rtt) / 1e6, Retransmitted: info.Total_retrans, Recovering: info.Ca_state >= stateCWR,
	}
}

// noteState keeps a reading of the algorithm's state if it tells something new.
func (h *history) noteState(state bpf.Report, info *unix.TCPInfo) {
	var last bpf.Report
	if len(h.reports) > 0 {
		last = h.reports[len(h.reports)-1]
	}
	// A flow has no state until it uses its window, and no phase once it has been handed over.
	state.Phase = cmp.Or(state.Phase, last.Phase, "waiting")
	if (state.Phase != last.Phase || state.Reason != last.Reason || state.Verdict != last.Verdict) && len(h.reports) < mostEvents {
		state.Time, state.Cwnd = maps.Now(), info.Snd_cwnd
		h.reports = append(h.reports, state)
	}
}

func reasonIn(state uint8) string {
	switch state {
	case stateCWR:
		return "ecn"
	case stateRecovery:
		return "loss"
	case stateLoss:
		return "timeout"
	}
	return "unknown"
}

// thinned stores every stride-th sample, and doubles the stride whenever there are too many.
type thinned[T any] struct {
	samples      []T
	seen, stride int
}

func (h *thinned[T]) keep(sample T) {
	h.stride = max(h.stride, 1)
	if h.seen%h.stride == 0 {
		h.samples = append(h.samples, sample)
	}
	h.seen++
	if len(h.samples) == mostSamples {
		for i := range mostSamples / 2 {
			h.samples[i] = h.samples[2*i]
		}
		h.samples, h.stride = h.samples[:mostSamples/2], 2*h.stride
	}
}

func samplingInterval(rtt time.Duration) time.Duration {
	return min(max(rtt/20, time.Millisecond), 10*time.Millisecond)
}

func sentOnce(info *unix.TCPInfo) uint64 { return info.Bytes_sent - info.Bytes_retrans }

// sample fills in a flow's history until the function that it returns is called.
func (w workload) sample(f *flow) (stop func()) {
	h := &history{lastAt: time.Since(f.start)}
	f.history = h
	return w.watch(f.conn, func(info *unix.TCPInfo) {
		if h.exit == nil {
			h.latenessAtExit = w.link.Lateness()
		}
		h.add(time.Since(f.start), info)
		if w.Size > 0 && info.Notsent_bytes == 0 && int64(sentOnce(info)-sentOnce(f.before))%w.Size != 0 {
			h.starved++
		}
		if w.cc.registration != nil && w.cc.listener == nil {
			h.noteState(w.cc.stateOf(f.conn), info)
		}
	})
}

// watch looks at a connection now, many times a round trip, and once more when it is stopped.
func (w workload) watch(conn *emulator.Conn, see func(*unix.TCPInfo)) (stop func()) {
	look := func() {
		// An error means that the connection is gone, which the transfer reports.
		if info, err := conn.Info(); err == nil {
			see(info)
		}
	}
	look()
	quit := make(chan struct{})
	go func() {
		for ticks := time.Tick(samplingInterval(w.path.RTT)); ; {
			select {
			case <-ticks:
				look()
			case <-quit:
				return
			}
		}
	}()
	return func() {
		quit <- struct{}{} // it is taken only between looks
		look()
	}
}
