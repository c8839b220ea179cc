// Package field_test sends real traffic through every algorithm, over emulated paths.
package field_test

import (
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/loader"
)

// spare holds registrations that no test is using, by algorithm. Verifying one costs more than most tests.
var spare = struct {
	sync.Mutex
	registrations map[string][]*loader.Registration
}{registrations: map[string][]*loader.Registration{}}

const memoryLimit = 700 << 20

// collectEarly collects garbage between tests, so that the limit is not reached within one.
func collectEarly() {
	var memory runtime.MemStats
	if runtime.ReadMemStats(&memory); memory.HeapAlloc > memoryLimit/4 {
		runtime.GC()
	}
}

func TestMain(m *testing.M) {
	// A collection holds up every emulator, for a long while if there is one CPU.
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(memoryLimit)
	if !kerneltest.InVM() {
		check(flag.Set("test.parallel", "8"))
		keepEmulatorsOnTime()
	}
	code := m.Run()
	for _, registrations := range spare.registrations {
		for _, registration := range registrations {
			if registration.Close() != nil {
				code = 1
			}
		}
	}
	os.Exit(code)
}

func virtualTime() bool { return os.Getenv(kerneltest.EnvVM) == kerneltest.VirtualTime }

// subject is a congestion control under test, with counters that start at zero.
type subject struct {
	*attempt
	name, algorithm string
	registration    *loader.Registration // nil for one of the kernel's own
	base            map[string]uint64

	mutex   sync.Mutex
	reports []bpf.Report
}

// subject takes an algorithm and its settings, such as "search drain=on", or "cubic", "reno" or "bbr".
func (a *attempt) subject(words string) *subject {
	fields := strings.Fields(words)
	s := &subject{attempt: a, name: fields[0], algorithm: fields[0]}
	if s.name == "cubic" || s.name == "reno" || s.name == "bbr" {
		return s
	}
	algorithm := get(bpf.Find(s.algorithm))
	s.registration = borrow(algorithm)
	s.name = s.registration.Name
	s.base = get(s.registration.Counts())
	a.cleanup(s.giveBack)
	check(get(s.registration.Params()).Set(get(algorithm.Assign(nil, fields[1:]...))))
	get(get(s.registration.Paths()).Flush())
	get(get(s.registration.Paths()).FlushPrefixes())
	return s
}

func borrow(algorithm *bpf.Algorithm) *loader.Registration {
	// Loading under the lock leaves the other core to the emulators.
	spare.Lock()
	defer spare.Unlock()
	if idle := spare.registrations[algorithm.Name]; len(idle) > 0 {
		spare.registrations[algorithm.Name] = idle[1:]
		return idle[0]
	}
	return get(loader.LoadPrivate(algorithm, nil))
}

// giveBack runs once the flows are closed, and checks what must hold after any test.
func (s *subject) giveBack() {
	defer func() {
		spare.Lock()
		defer spare.Unlock()
		spare.registrations[s.algorithm] = append(spare.registrations[s.algorithm], s.registration)
	}()
	s.await("every flow to be counted as closed", func() bool { return s.count("total.flows_closed") == s.count("total.flows_started") })
	s.wantCount("live.", 0)
	s.wantCount("failure.bad_parameters", 0)
	s.wantCount("verdict.", s.count("exit."))
	s.wantCount("exit.", s.count("total.flows_started")+s.count("total.flows_resumed")-s.count("total.closed_in_slow_start"))
}

// listening collects events for [subject.report].
func (s *subject) listening() *subject {
	if s.registration == nil {
		return s
	}
	events := get(s.registration.Listen())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for report, err := events.Read(); err == nil; report, err = events.Read() {
			s.mutex.Lock()
			s.reports = append(s.reports, report)
			s.mutex.Unlock()
		}
	}()
	s.cleanup(func() {
		check(events.Stop())
		<-done
		check(events.Close())
	})
	return s
}

// report waits for the first event of a kind.
func (s *subject) report(event string) bpf.Report {
	return s.reportOf("an event "+event, func(r bpf.Report) bool { return r.Event == event })
}

func (s *subject) reportOf(what string, matches func(bpf.Report) bool) (found bpf.Report) {
	s.await(what, func() bool {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		for _, found = range s.reports {
			if matches(found) {
				return true
			}
		}
		return false
	})
	return found
}

// count adds up the counters whose names start with prefix.
func (s *subject) count(prefix string) (sum int64) {
	for slot, count := range get(s.registration.Counts()) {
		if strings.HasPrefix(slot, prefix) {
			sum += int64(count - s.base[slot])
		}
	}
	return sum
}

func (s *subject) wantCount(prefix string, want int64) {
	got := s.count(prefix)
	s.want(got == want, "%s counts %d; want %d", prefix, got, want)
}

// wantExit checks that there was exactly one.
func (s *subject) wantExit(reason string) {
	s.wantCount("exit.", 1)
	exit := s.report("exit")
	s.want(exit.Reason == reason, "left by %s at %d segments; want %s", exit.Reason, exit.Cwnd, reason)
	s.wantCount("exit."+reason, 1)
}

func (a *attempt) await(what string, done func() bool) {
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		a.want(time.Now().Before(deadline), "waited in vain for %s", what)
	}
}
