package runner

import (
	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
	"ssctl/lab/internal/outcome"
)

// netstat is the TCP counters of a namespace that the lab reads.
type netstat struct{ timeouts, recoveries, delayExits, trainExits int64 }

func readNetstat(ns *emulator.Namespace) (n netstat, err error) {
	err = ns.Do(func() error {
		thread, err := procfs.NewProc(unix.Gettid())
		if err != nil {
			return err
		}
		all, err := thread.Netstat()
		if err == nil {
			n = netstat{int64(*all.TCPTimeouts), int64(*all.TCPSackRecovery + *all.TCPRenoRecovery), int64(*all.TCPHystartDelayDetect), int64(*all.TCPHystartTrainDetect)}
		}
		return err
	})
	return n, err
}

func (n netstat) since(old netstat) netstat {
	return netstat{n.timeouts - old.timeouts, n.recoveries - old.recoveries, n.delayExits - old.delayExits, n.trainExits - old.trainExits}
}

// backoff is the share of its window that an algorithm of the kernel's keeps on congestion.
var backoff = map[string]float64{"cubic": 717.0 / 1024, "reno": 0.5}

// kernelExit sharpens an exit seen by sampling with what is known of the kernel's own algorithms.
// They leave the window in the threshold, which stays put between samples.
func kernelExit(cc string, h *history, counters netstat) *outcome.Exit {
	exit := h.exit
	switch {
	case exit == nil:
	case cc == "bbr":
		// BBR sets a threshold only when it finds that the rate has stopped growing.
		exit.Reason = "plateau"
	case cc == "cubic" && exit.Reason == "unknown" && counters.delayExits > 0:
		exit.Reason, exit.Window = "delay", h.exitThreshold
	case cc == "cubic" && exit.Reason == "unknown" && counters.trainExits > 0:
		exit.Reason, exit.Window = "ack_train", h.exitThreshold
	case exit.Reason != "unknown" && backoff[cc] > 0:
		exit.Window = max(exit.Window, uint32(float64(h.exitThreshold)/backoff[cc]))
	}
	return exit
}
