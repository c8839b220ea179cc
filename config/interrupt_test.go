package config

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

// Going from trial to this takes every kind of step.
var afterTrial = `
congestion_controls:
  - {name: $a, algorithm: classic, parameters: {max_jump: 2}}
  - {name: $c, algorithm: classic}
default: $c
` + rules("{split: {$a: 1, $c: 1}}")

// tripwire ends when it is asked for the nth time whether it has, which Apply does at every step.
type tripwire struct {
	context.Context
	left int
	trip func()
}

func (w *tripwire) Err() error {
	if w.left--; w.left > 0 {
		return nil
	}
	w.trip()
	return context.Canceled
}

func TestAFailureAtAnyStepRollsBackUnderTheLock(t *testing.T) {
	s := newSite(t)
	s.apply(trial)
	s.connect(s.listen("tcp", "127.0.0.1:443", socket{}), "127.0.0.1", onReno)
	before, seen := s.describeState(), map[string]bool{}
	for step := 1; ; step++ {
		_, err := s.tryApply(&tripwire{t.Context(), step, func() {
			seen[s.describeState()] = true
			if _, err := bpffs.TryLock(s.host.BPFFS + "/ssctl/lock-for-writers"); !errors.Is(err, bpffs.ErrLocked) {
				t.Fatalf("at step %d another writer could get in: %v", step, err)
			}
		}}, afterTrial)
		if err == nil {
			break
		}
		if after := s.describeState(); !errors.Is(err, context.Canceled) || after != before || len(s.plan(trial)) > 0 {
			t.Fatalf("step %d: %v\nwant:\n%s\ngot:\n%s\n%q", step, err, before, after, s.plan(trial))
		}
		if flows, arms := s.policy().Rules[0].Arms[0].Counts[started], s.arms(); flows != 1 || len(arms) != 1 {
			t.Fatalf("step %d leaves the trial with %d flows and the arms %v", step, flows, arms)
		}
	}
	if len(seen) < 5 {
		t.Errorf("the failures met only %d states", len(seen))
	}
	s.apply("")
	s.wantNothingLeft()
}

const victimVariable = "SSCTL_TEST_KILL_APPLY"

// TestMain turns into an apply that kills itself, given a file system, a step and a file.
func TestMain(m *testing.M) {
	arguments := strings.SplitN(os.Getenv(victimVariable), "\n", 3)
	if len(arguments) < 3 {
		os.Exit(m.Run())
	}
	kill := func() { _ = syscall.Kill(os.Getpid(), syscall.SIGKILL); select {} }
	wire := &tripwire{context.Background(), must.Get(strconv.Atoi(arguments[1])), kill}
	must.Get(must.Get(Parse("f", []byte(arguments[2]))).Apply(wire, loader.Host{BPFFS: arguments[0]}))
}

func (s *site) applyAndDie(text string, step int) (killed bool) {
	s.Helper()
	victim := exec.CommandContext(s.Context(), must.Get(os.Executable()))
	victim.Env = append(os.Environ(), victimVariable+"="+s.host.BPFFS+"\n"+strconv.Itoa(step)+"\n"+s.expand(text))
	var output []byte
	var err error
	s.host.NS.Do(s, func() { output, err = victim.CombinedOutput() })
	if err != nil && err.Error() != "signal: killed" {
		s.Fatalf("step %d: %v\n%s", step, err, output)
	}
	return err != nil
}

func TestAfterAKillAtAnyStepTrafficIsServedAndTheNextApplyRecovers(t *testing.T) {
	s := newSite(t)
	s.apply(trial)
	before, step := s.describeState(), 1
	for ; s.applyAndDie(afterTrial, step); step++ {
		needed := []string{s.expand(s.theDefault())}
		for _, rule := range s.policy().Rules {
			for _, arm := range rule.Arms {
				needed = append(needed, arm.Name)
			}
		}
		if i := slices.IndexFunc(needed, func(name string) bool { return !must.Get(tcpcc.Exists(name)) }); i >= 0 {
			t.Errorf("step %d: %s is missing", step, needed[i])
		}
		if s.apply(trial); s.describeState() != before || len(s.arms()) != 1 {
			t.Fatalf("step %d: arms %v\nwant:\n%s\ngot:\n%s", step, s.arms(), before, s.describeState())
		}
	}
	if changes := s.plan(afterTrial); step < 8 || len(changes) > 0 {
		t.Errorf("after %d steps there remains %q", step, changes)
	}
	s.apply("")
	s.wantNothingLeft()
}
