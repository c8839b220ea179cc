package lab

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"ssctl/lab/emulator"
)

// netstat holds a namespace's extended TCP counters by name.
type netstat map[string]int64

func readNetstat(ns *emulator.Namespace) (netstat, error) {
	var text []byte
	err := ns.Do(func() (err error) {
		text, err = os.ReadFile("/proc/thread-self/net/netstat")
		return err
	})
	if err != nil {
		return nil, err
	}
	var rows [][]string // the names, then the values
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, "TcpExt:"); ok {
			rows = append(rows, strings.Fields(rest))
		}
	}
	if len(rows) != 2 || len(rows[0]) != len(rows[1]) {
		return nil, fmt.Errorf("cannot make sense of the kernel's TCP counters: %q", rows)
	}
	counters := netstat{}
	for i, name := range rows[0] {
		if counters[name], err = strconv.ParseInt(rows[1][i], 10, 64); err != nil {
			return nil, fmt.Errorf("TCP counter %s: %w", name, err)
		}
	}
	return counters, nil
}

func (n netstat) since(earlier netstat) netstat {
	for name := range n {
		n[name] -= earlier[name]
	}
	return n
}

// backoff is the share of its window that an algorithm of the kernel's keeps on congestion.
var backoff = map[string]float64{"cubic": 717.0 / 1024, "reno": 0.5}

// kernelExit sharpens an exit seen by sampling with what is known of the kernel's own algorithms.
// They leave the window in the threshold, which stays put between samples.
func kernelExit(cc string, h *history, counters netstat) *Exit {
	exit := h.exit
	switch {
	case exit == nil:
	case cc == "bbr":
		// BBR sets a threshold only when it finds that the rate has stopped growing.
		exit.Reason = "plateau"
	case cc == "cubic" && exit.Reason == "unknown" && counters["TCPHystartDelayDetect"] > 0:
		exit.Reason, exit.Window = "delay", h.exitThreshold
	case cc == "cubic" && exit.Reason == "unknown" && counters["TCPHystartTrainDetect"] > 0:
		exit.Reason, exit.Window = "ack_train", h.exitThreshold
	case exit.Reason != "unknown" && backoff[cc] > 0:
		exit.Window = max(exit.Window, uint32(float64(h.exitThreshold)/backoff[cc]))
	}
	return exit
}
