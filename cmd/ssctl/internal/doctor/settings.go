package doctor

import (
	"fmt"
	"os"
	"strings"
	"time"

	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/units"
)

const (
	// The path by which buffer limits are judged: fast, and across an ocean.
	referenceRate = 1_000_000_000
	referenceRTT  = 100 * time.Millisecond
	// The kernel charges its bookkeeping, and data not yet sent or read, to the same limit.
	bufferPerWindow = 2
	ampleBuffer     = 32 << 20
)

func sysctl(name string) (string, error) {
	value, err := os.ReadFile("/proc/sys/net/ipv4/" + name)
	return strings.TrimSpace(string(value)), err
}

func sendBuffer() (finding, error)    { return bufferLimit("tcp_wmem", "sends") }
func receiveBuffer() (finding, error) { return bufferLimit("tcp_rmem", "receives") }

func bufferLimit(setting, verb string) (finding, error) {
	value, err := sysctl(setting)
	if err != nil {
		return finding{}, err
	}
	var least, initial, most int64
	if _, err := fmt.Sscan(value, &least, &initial, &most); err != nil {
		return finding{}, fmt.Errorf("%s is %q: %w", setting, value, err)
	}
	rate := int64(float64(most/bufferPerWindow*8) / referenceRTT.Seconds())
	detail := fmt.Sprintf("a flow %s about %s at most over a %s path (limit %s)",
		verb, units.Rate(rate), units.Duration(referenceRTT), units.Size(most))
	if rate >= referenceRate {
		return fine(detail), nil
	}
	return finding{Warning, detail + "; on faster paths the buffer ends slow start, not the algorithm",
		fmt.Sprintf("sysctl -w net.ipv4.%s='%d %d %d'", setting, least, initial, ampleBuffer)}, nil
}

// The kernel consults only this switch when it reads the cache, so tcp_no_metrics_save,
// which stops new entries, does not stop old ones from being used.
func cachedSsthresh() (finding, error) {
	ignored, err := sysctl("tcp_no_ssthresh_metrics_save")
	if err != nil || ignored != "0" {
		return fine("flows do not inherit ssthresh from earlier flows"), err
	}
	return finding{
		Warning, "flows inherit ssthresh from earlier flows to the same address, which ends slow start before the algorithm can",
		"sysctl -w net.ipv4.tcp_no_ssthresh_metrics_save=1",
	}, nil
}

func restartAfterIdle() (finding, error) {
	restarts, err := sysctl("tcp_slow_start_after_idle")
	if err != nil || restarts == "0" {
		return fine("idle connections keep their window"), err
	}
	return finding{
		Warning, "a connection that pauses for one retransmission timeout starts to lose the window that it found; glide keeps its window either way",
		"sysctl -w net.ipv4.tcp_slow_start_after_idle=0",
	}, nil
}

func currentDefault() (finding, error) {
	name, err := tcpcc.Default()
	detail := "new sockets use " + name
	if err != nil || !strings.HasPrefix(name, "bbr") {
		return fine(detail), err
	}
	if name == "bbr" {
		return finding{
			Note, detail + "; unless it has avoidance=bbr, an algorithm of ssctl goes on as CUBIC, and so replaces more than the start",
			"load it with --set avoidance=bbr, or run 'ssctl try glide', which sets that here",
		}, nil
	}
	return finding{
		Note, detail + "; an algorithm of ssctl goes on as CUBIC, so it would replace more than the start",
		"compare the two with a policy's split before you change the default",
	}, nil
}
