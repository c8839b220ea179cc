//go:build soak

//vm:also
package loader

import (
	"cmp"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// SSCTL_TEST_SEED and SSCTL_TEST_OPERATIONS choose another run.
func TestSoakAThousandRandomOperationsNeverDisturbTraffic(t *testing.T) {
	seed := must.Get(strconv.ParseUint(cmp.Or(os.Getenv("SSCTL_TEST_SEED"), "1"), 10, 64))
	random := rand.New(rand.NewPCG(seed, 0))
	lines := make([]string, must.Get(strconv.Atoi(cmp.Or(os.Getenv("SSCTL_TEST_OPERATIONS"), "1000"))))
	for i := range lines {
		lines[i] = chaosOperations[random.IntN(len(chaosOperations))]
	}
	chaos(t, random, lines)
}

func (f *fixture) killAt(step int, change, subject string) (died bool) {
	output, err := f.tryCommand(victim(step, change, subject)...)
	if err != nil && !wasKilled(err) {
		f.Fatalf("%s, step %d: %v\n%s", change, step, err, output)
	}
	return err != nil
}

func TestSoakAKillAtAnyStepLeavesTheOldStateOrTheNew(t *testing.T) {
	crashAtEveryStep(t, allChanges, func(f *fixture, change string, step int) bool { return f.killAt(step, change, f.name) })
}

func TestSoakAnApplyKilledAtAnyStepIsCompletedByTheNext(t *testing.T) {
	f, binary := newFixture(t), kerneltest.Binary(t)
	plain, trial := f.configuration("plain.yaml"), f.configuration("trial.yaml")
	usual := f.ns.Sysctl(t, defaultKey)
	for step, died := 1, true; died; step++ {
		f.command(binary, "apply", "-f", plain)
		died = f.killAt(step, "apply", trial)
		kerneltest.HangUp(connect(t, f.ns, ""))
		f.command(binary, "apply", "-f", trial)
		if plan := f.command(binary, "apply", "-f", trial, "--dry-run", "-o", "json"); !strings.Contains(plan, `"changes": []`) {
			t.Fatalf("step %d: left to do: %s", step, plan)
		}
	}
	f.command(binary, "apply", "-f", os.DevNull)
	if f.wantGone(); f.ns.Sysctl(t, defaultKey) != usual {
		t.Errorf("the default is %s", f.ns.Sysctl(t, defaultKey))
	}
}
