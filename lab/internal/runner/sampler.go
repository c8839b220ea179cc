package runner

import (
	"time"

	"golang.org/x/sys/unix"

	"ssctl/lab/internal/outcome"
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
	samples            []outcome.Sample
	seen, stride       int
	last               unix.TCPInfo
	lastAt, longestGap time.Duration

	// starved counts the looks at which the kernel had sent all that it had taken of an unfinished answer.
	starved int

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
	h.keep(outcome.Sample{
		Seconds: at.Seconds(), Window: info.Snd_cwnd, InFlight: info.Unacked - info.Sacked - info.Lost + info.Retrans,
		RTTSeconds: float64(info.Rtt) / 1e6, Retransmitted: info.Total_retrans, Recovering: info.Ca_state >= stateCWR,
	})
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

// keep stores every stride-th sample, and doubles the stride whenever there are too many.
func (h *history) keep(sample outcome.Sample) {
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

// sample watches a flow until the function that it returns is called.
func (w workload) sample(f *flow) (stop func() *history) {
	h := history{lastAt: time.Since(f.start)}
	look := func() {
		if h.exit == nil {
			h.latenessAtExit = w.link.Lateness()
		}
		// An error means that the connection is gone, which the transfer reports.
		if info, err := f.conn.Info(); err == nil {
			h.add(time.Since(f.start), info)
			if w.Size > 0 && info.Notsent_bytes == 0 && int64(sentOnce(info)-sentOnce(f.before))%w.Size != 0 {
				h.starved++
			}
		}
	}
	look()
	quit := make(chan struct{})
	go func() {
		for ticks := time.Tick(samplingInterval(w.Path.RTT)); ; {
			select {
			case <-ticks:
				look()
			case <-quit:
				return
			}
		}
	}()
	return func() *history {
		quit <- struct{}{} // it is taken only between looks
		look()
		return &h
	}
}
