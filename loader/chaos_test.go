package loader

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/store"
)

// A victim is killed after a random step, or lives if its change has fewer. Any other command may
// be killed at a random time.
var chaosOperations = []string{
	"ssctl load classic --as NAME --default",
	"victim resize NAME",
	"ssctl apply -f trial.yaml",
	"ssctl set NAME max_jump=77 pacing=on",
	"ssctl upgrade",
	"victim recompile NAME",
	"victim apply plain.yaml",
	"victim unload NAME",
	"ssctl load classic --as NAME --default",
	"victim apply trial.yaml",
	"ssctl apply -f plain.yaml",
	"ssctl apply -f /dev/null",
	"ssctl load search --as NAME_s",
	"ssctl reset NAME",
	"ssctl unload NAME NAME_s",
	"ssctl unload --all",
}

type operation struct {
	words     []string
	killAfter time.Duration
}

// configuration returns the path of a file from testdata, with the fixture's name in it.
func (f *fixture) configuration(file string) string {
	path := filepath.Join(f.TempDir(), file)
	text := strings.ReplaceAll(string(must.Get(os.ReadFile("testdata/"+file))), "NAME", f.name)
	must.OK(f, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (f *fixture) draw(random *rand.Rand, binary, line string) operation {
	words := strings.Fields(strings.ReplaceAll(line, "NAME", f.name))
	if last := &words[len(words)-1]; strings.HasSuffix(*last, ".yaml") {
		*last = f.configuration(*last)
	}
	if words[0] == "victim" {
		return operation{words: victim(1+random.IntN(1+random.IntN(40)), words[1], words[2])}
	}
	op := operation{words: append([]string{binary}, words[1:]...)}
	if random.IntN(4) == 0 {
		op.killAfter = time.Duration(1+random.IntN(300)) * time.Millisecond
	}
	if kerneltest.InVM() {
		op.killAfter *= 10
	}
	return op
}

func victim(step int, change, subject string) []string {
	return []string{must.Get(os.Executable()), "victim", fmt.Sprint(step), change, subject}
}

func wasKilled(err error) bool {
	exit, ok := errors.AsType[*exec.ExitError](err)
	return ok && exit.Sys().(syscall.WaitStatus).Signal() == syscall.SIGKILL
}

func (f *fixture) run(op operation) (killed bool) {
	var output strings.Builder
	cmd := exec.CommandContext(f.Context(), op.words[0], append(op.words[1:], "--bpffs", f.BPFFS)...)
	cmd.Stdout, cmd.Stderr = &output, &output
	var err error
	f.ns.Do(f, func() { err = cmd.Start() })
	if err == nil {
		if op.killAfter > 0 {
			defer time.AfterFunc(op.killAfter, func() { _ = cmd.Process.Kill() }).Stop()
		}
		err = cmd.Wait()
	}
	if strings.Contains(output.String(), "another process has held") {
		return f.run(op) // A starved machine; a lock that never ends would time the test out.
	}
	tunedWhatIsGone := cmd.ProcessState.ExitCode() == 2 && strings.Contains(output.String(), `" is not loaded;`)
	if err != nil && !wasKilled(err) && !tunedWhatIsGone || strings.Contains(output.String(), "Could not") {
		f.Errorf("%q: %v\n%s", op.words[1:], err, &output)
	}
	return wasKilled(err)
}

// watchCounters fails the test if a reader meets an error, or a counter goes backwards.
func (f *fixture) watchCounters() (stop func()) {
	last := map[string]map[string]uint64{}
	look := func(name string) error {
		r, err := f.Open(name)
		if err != nil {
			return err
		}
		defer r.Close()
		if !r.handle.Has(store.CountersMap) {
			return nil
		}
		counts, err := r.Counts()
		if err != nil {
			return err
		}
		life := fmt.Sprint(name, r.Since)
		for slot, now := range counts {
			if before := last[life][slot]; now < before && !strings.HasPrefix(slot, "live.") {
				f.Errorf("%s of %s went from %d to %d", slot, name, before, now)
			}
		}
		last[life] = counts
		return nil
	}
	stopLooking := meanwhile(pace(), func() {
		for _, name := range []string{f.name, f.name + "_a"} {
			if err := look(name); err != nil && !errors.Is(err, ErrNotLoaded) {
				f.Errorf("read %s: %v", name, err)
			}
		}
	})
	return func() {
		stopLooking()
		flows := uint64(0)
		for _, counts := range last {
			flows += counts[started]
		}
		if f.Logf("%d flows were counted in %d lives of a congestion control", flows, len(last)); flows == 0 {
			f.Error("the traffic never ran our code")
		}
	}
}

// chaos runs the lines, several at once, under traffic. In a VM it uses the machine's own default
// and file system; elsewhere, ssctl mounts one in an empty directory.
func chaos(t *testing.T, random *rand.Rand, lines []string) {
	const atOnce = 3
	f, binary, other := newFixture(t), kerneltest.Binary(t), kerneltest.NewNetNS(t)
	f.BPFFS = t.TempDir()
	t.Cleanup(func() { _, _ = f.Unload(context.WithoutCancel(t.Context())) })
	if kerneltest.InVM() {
		f.BPFFS, f.ns = DefaultBPFFS, kerneltest.FirstNetNS(t)
	}
	usual := f.ns.Sysctl(t, defaultKey)
	f.command(binary, "load", "classic", "--as", f.name, "--default")
	other.SetSysctl(t, defaultKey, f.name)
	stopTraffic, stopWatching := f.sendTraffic(), f.watchCounters()

	queue := make(chan operation)
	var workers sync.WaitGroup
	var kills atomic.Int64
	for range atOnce {
		workers.Go(func() {
			for op := range queue {
				if f.run(op) {
					kills.Add(1)
				}
			}
		})
	}
	for _, line := range lines {
		queue <- f.draw(random, binary, line)
	}
	close(queue)
	workers.Wait()
	t.Logf("%d of %d operations were killed", kills.Load(), len(lines))

	f.run(operation{words: []string{binary, "upgrade"}})
	if problems := f.status().Problems; len(problems) > 0 {
		t.Errorf("after an upgrade: %+v", problems)
	}
	stopWatching()
	f.run(operation{words: []string{binary, "unload", "--all"}})
	stopTraffic()
	if here, there := f.ns.Sysctl(t, defaultKey), other.Sysctl(t, defaultKey); here != usual || there != usual {
		t.Errorf("the defaults are %s and %s, not %s", here, there, usual)
	}
	if bpffs.Mounted(f.BPFFS) {
		t.Errorf("the mount is left, with %v", must.Get(os.ReadDir(f.BPFFS)))
	}
	must.Await(t, "nothing is left in the kernel", func() bool {
		ours := func(name string) bool { return strings.HasPrefix(name, f.name) }
		return !slices.ContainsFunc(slices.Collect(maps.Keys(must.Get(store.InKernel()))), ours) && (!kerneltest.InVM() || kernelIsEmpty())
	})
}

//vm:also
func TestKilledAndConcurrentCommandsNeverDisturbTraffic(t *testing.T) {
	lines := slices.Repeat(chaosOperations, 2)
	if kerneltest.InVM() {
		lines = lines[1:5]
	}
	chaos(t, rand.New(rand.NewPCG(1, 1)), lines)
}
