package field_test

import (
	"os"
	"runtime"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const mostAttempts = 6

// disturbance is above 1 if an emulator fell so far behind that it made another path than the test asked for.
// Delay detectors react to an eighth of the RTT, within 4 to 16 ms.
func disturbance(lateness, rtt time.Duration) float64 {
	return float64(lateness) / float64(min(max(rtt/8, 4*ms), 16*ms)*3/4)
}

// outcome is how an attempt went.
type outcome struct {
	disturbance float64
	failure     string
}

// leastDisturbed returns the first attempt that was on time or, if none was, the one that came nearest.
// It never looks at the failures: repeating only what failed would hide a fault that shows now and then.
func leastDisturbed(attempts int, attempt func() outcome) outcome {
	best := attempt()
	for n := 1; n < attempts && best.disturbance > 1; n++ {
		if next := attempt(); next.disturbance < best.disturbance {
			best = next
		}
	}
	return best
}

// keepEmulatorsOnTime gives all threads the emulators' priority, since an emulator often waits for another
// thread of Go's runtime. New threads inherit it.
func keepEmulatorsOnTime() {
	runtime.GOMAXPROCS(2 * cap(atOnce)) // a waiting emulator holds on to its processor
	for range 2 {                       // the second pass finds threads that began during the first
		for _, thread := range threads() {
			_ = unix.SchedSetAttr(thread, &unix.SchedAttr{Nice: -20}, 0) // only root may, and only root runs the tests
		}
	}
}

func threads() (ids []int) {
	for _, entry := range get(os.ReadDir("/proc/self/task")) {
		ids = append(ids, get(strconv.Atoi(entry.Name())))
	}
	return ids
}

func TestLatenessAloneDecidesWhichAttemptCounts(t *testing.T) {
	const late, onTime = 3, 1
	for name, c := range map[string]struct {
		attempts []outcome
		counts   int
	}{
		"a failure on time is final":    {[]outcome{{onTime, "fault"}, {0, ""}}, 0},
		"a late failure is set aside":   {[]outcome{{late, "noise"}, {onTime, ""}, {0, "never run"}}, 1},
		"a late pass is set aside too":  {[]outcome{{late, ""}, {onTime, "fault"}}, 1},
		"the least late of all is used": {[]outcome{{2 * late, ""}, {late, "fault"}, {3 * late, ""}}, 1},
	} {
		made := 0
		got := leastDisturbed(len(c.attempts), func() outcome {
			made++
			return c.attempts[made-1]
		})
		if got != c.attempts[c.counts] {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

// An emulator that outranks the rest of Go's runtime can spin for a quarter of a second.
//
//vm:virtualtime
func TestTheEmulatorOutranksNoOtherThread(t *testing.T) {
	try(t, func(a *attempt) {
		a.bed("reno", path(10*ms, 10, 10)).dial().send(mss)
		for _, thread := range threads() {
			if attributes, err := unix.SchedGetAttr(thread, 0); err == nil { // or it has ended
				a.want(attributes.Nice == -20, "a thread runs at nice %d", attributes.Nice)
			}
		}
	})
}
