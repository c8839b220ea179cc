//go:build vm && soak

//vm:once

package field_test

import (
	"os"
	"regexp"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
)

var unreclaimable = regexp.MustCompile(`SUnreclaim: +(\d+) kB`)

func kernelBytes() int {
	return 1024 * get(strconv.Atoi(string(unreclaimable.FindSubmatch(get(os.ReadFile("/proc/meminfo")))[1])))
}

// Rapid Start has the largest state.
func TestSoakFiftyThousandFlowsGiveTheirMemoryBack(t *testing.T) {
	kerneltest.RequireVM(t)
	try(t, func(a *attempt) {
		const flows = 50_000
		check(unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 3 * flows, Max: 3 * flows}))
		c := a.subject("rapidstart exit=search").crowd()
		few := c.wave(100)
		before := kernelBytes()
		many := c.wave(flows)
		a.want(many == few, "a flow has %d bytes among many, and %d among few", many, few)
		a.await("the memory to come back", func() bool { return kernelBytes()-before < flows*int(many)/5 })
		a.Logf("%d bytes a flow; the kernel holds %d bytes more than before", many, kernelBytes()-before)
	})
}
