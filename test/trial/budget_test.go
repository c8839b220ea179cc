package trial

import (
	"math"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/must"
)

// stayOnOneCPU keeps the test's thread on one of the budgets.
func stayOnOneCPU(t *testing.T) {
	runtime.LockOSThread() // The thread ends with the test.
	var allowed, one unix.CPUSet
	must.OK(t, unix.SchedGetaffinity(0, &allowed))
	for cpu := 0; one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	must.OK(t, unix.SchedSetaffinity(0, &one))
}

func TestABusyHostTimesAQuarterOfWhatAQuietOneDoesInEveryArm(t *testing.T) {
	const withinBudget, flows, refillsPerSecond = 2000, 8000, 5
	s := newSite(t, clean)
	s.setRules(bpf.Rule{Targets: []bpf.Target{{Name: "cubic", Weight: 1}, {Name: "reno", Weight: 3}}})
	pairs := s.NewPairs(s.policy, netip.AddrFrom4([4]byte{127, 0, 0, 1}), false)
	stayOnOneCPU(t)
	timedOf := func(flows int) (timed [2]float64) {
		before := must.Get(s.Policy(s.policy)).Rules[0].Arms
		s.NS.Do(t, func() { must.OK(t, pairs.Cycle(flows/2)) })
		for i, arm := range must.Get(s.Policy(s.policy)).Rules[0].Arms {
			timed[i] = float64(arm.Timings.Connections - before[i].Timings.Connections)
		}
		return timed
	}
	expect := func(timed [2]float64, each, slack float64) {
		t.Helper()
		if slack += 5 * math.Sqrt(each); math.Abs(timed[0]-each) > slack || math.Abs(timed[1]-each) > slack {
			t.Errorf("%v were timed; want about %v of each arm", timed, each)
		}
	}
	expect(timedOf(withinBudget), withinBudget/4, 0)
	timedOf(flows)
	began := time.Now()
	timed := timedOf(flows)
	expect(timed, flows/4/4, refillsPerSecond*time.Since(began).Seconds())
	if blind := must.Get(s.Policy(s.policy)).Rules[0].Blind; blind != nil {
		t.Errorf("the trial is blind: %+v", blind)
	}
}
