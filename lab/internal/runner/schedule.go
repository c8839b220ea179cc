package runner

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"
	"golang.org/x/sys/unix"

	"ssctl/lab/internal/outcome"
)

const (
	// attempts is how often a run is tried while the machine disturbs it.
	attempts = 3
	// ratePerCPU is what runs may add up to when they go on at once, in bits per second.
	ratePerCPU = 200_000_000
	// mostCaution is how many times its room a run takes while most runs are disturbed.
	mostCaution = 3
	// Below this share of the machine's CPUs the cause is another program, and fewer runs at once would only take longer.
	ownLoad = 0.1
)

// job is one run to be made.
type job struct {
	rate    int64
	measure func(context.Context) (outcome.Run, error)
	result  *outcome.Run
}

// schedule makes runs in order, several at once if the machine has room for them. Its callers share that room.
type schedule struct {
	parallel int
	attempts int
	spacing  time.Duration // between the starts of runs
	progress func(done, total int)

	began    time.Time
	cpuThen  time.Duration
	size     int64
	room     *semaphore.Weighted
	starting sync.Mutex

	mutex       sync.Mutex
	done, total int
	disturbed   float64 // a share of the recent runs
}

func newSchedule(parallel int) *schedule {
	size := ratePerCPU * int64(runtime.NumCPU())
	return &schedule{parallel: max(parallel, 1), attempts: attempts, began: time.Now(), cpuThen: cpuTime(), size: size, room: semaphore.NewWeighted(size)}
}

// complete makes all runs, and then repeats those that the machine disturbed: later, when a busy
// spell may be over, and half as many at once. Of a run that stays disturbed it keeps the least so.
func (s *schedule) complete(ctx context.Context, jobs []job) error {
	for attempt := 0; attempt < s.attempts && len(jobs) > 0; attempt++ {
		s.count(0, len(jobs))
		if err := s.pass(ctx, jobs, attempt); err != nil {
			return err
		}
		jobs = slices.DeleteFunc(jobs, func(j job) bool { return !j.result.Disturbed })
	}
	return nil
}

func (s *schedule) pass(ctx context.Context, jobs []job, attempt int) error {
	group, groupCtx := errgroup.WithContext(ctx)
	for _, j := range jobs {
		weight := s.weigh(j, attempt)
		if s.room.Acquire(groupCtx, weight) != nil {
			break
		}
		s.starting.Lock()
		_ = sleep(groupCtx, s.spacing) // the run notices the end too
		s.starting.Unlock()
		group.Go(func() error {
			defer s.room.Release(weight)
			run, err := j.measure(groupCtx)
			s.note(&run)
			if attempt == 0 || !run.Disturbed || run.LatenessSeconds < j.result.LatenessSeconds {
				run, *j.result = *j.result, run
			}
			return cmp.Or(err, dropCapture(&run))
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

// weigh returns the room that a run takes: more if it is repeated, or if the emulator has lately been late.
func (s *schedule) weigh(j job, attempt int) int64 {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	caution := 1 + (mostCaution-1)*min(2*s.disturbed, 1)
	if attempt > 0 {
		caution = max(caution, 2)
	}
	if load := (cpuTime() - s.cpuThen).Seconds() / time.Since(s.began).Seconds() / float64(runtime.NumCPU()); s.disturbed > 0.25 && load < ownLoad {
		caution = 1
	}
	return int64(min(float64(max(j.rate, s.size/int64(s.parallel)))*caution, float64(s.size)))
}

func cpuTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &used) // every kernel has this clock
	return time.Duration(used.Nano())
}

func (s *schedule) note(run *outcome.Run) {
	const memory = 30 // runs
	s.mutex.Lock()
	if s.disturbed -= s.disturbed / memory; run.Disturbed {
		s.disturbed += 1.0 / memory
	}
	s.mutex.Unlock()
	s.count(1, 0)
}

func (s *schedule) count(done, added int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.done, s.total = s.done+done, s.total+added
	if s.progress != nil {
		s.progress(s.done, s.total)
	}
}
