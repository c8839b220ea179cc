package namespaces

import (
	"fmt"
	"os"
	"sync"
	"time"
)

// ClockOffset returns how far this process's time namespace has set CLOCK_MONOTONIC ahead of the kernel's own.
var ClockOffset = sync.OnceValue(func() time.Duration {
	offsets, _ := os.ReadFile("/proc/self/timens_offsets") // A kernel without it has no offsets.
	var clock string
	var seconds, nanoseconds int64
	_, _ = fmt.Sscan(string(offsets), &clock, &seconds, &nanoseconds) // That clock's line comes first.
	return time.Duration(seconds)*time.Second + time.Duration(nanoseconds)
})
