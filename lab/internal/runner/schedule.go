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

	"ssctl/lab/internal/outcome"
)

const (
	// attempts is how often a run is tried while the machine disturbs it.
	attempts = 3
	// ratePerCPU is what runs may add up to when they go on at once, in bits per second.
	ratePerCPU = 200_000_000
)

// job is one run to be made.
type job struct {
	rate    int64
	measure func(context.Context) (outcome.Run, error)
	result  *outcome.Run
}

// schedule makes runs in order, several at once if the machine has room for them.
type schedule struct {
	parallel int
	attempts int           // the usual number if zero
	spacing  time.Duration // between the starts of runs
	progress func(done, total int)

	mutex       sync.Mutex
	done, total int
}

// complete makes all runs, and then repeats those that the machine disturbed: later, when a busy
// spell may be over, and half as many at once. Of a run that stays disturbed it keeps the least so.
func (s *schedule) complete(ctx context.Context, jobs []job) error {
	for attempt := 0; attempt < cmp.Or(s.attempts, attempts) && len(jobs) > 0; attempt++ {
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
	parallel, room := s.parallel, ratePerCPU*int64(runtime.NumCPU())
	if attempt > 0 {
		parallel, room = parallel/2, room/2
	}
	group.SetLimit(max(parallel, 1))
	rates := semaphore.NewWeighted(room)
	for _, j := range jobs {
		rate := min(j.rate, room)
		if rates.Acquire(groupCtx, rate) != nil || sleep(groupCtx, s.spacing) != nil {
			break
		}
		group.Go(func() error {
			defer rates.Release(rate)
			defer s.count(1, 0)
			run, err := j.measure(groupCtx)
			if attempt == 0 || !run.Disturbed || run.LatenessSeconds < j.result.LatenessSeconds {
				*j.result = run
			}
			return err
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

func (s *schedule) count(done, added int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.done, s.total = s.done+done, s.total+added
	if s.progress != nil {
		s.progress(s.done, s.total)
	}
}
