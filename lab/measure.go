package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/lab/emulator"
)

// Measure makes one run on a fresh link, with the seed in the scenario's path. cc is any one
// congestion control: one of ssctl's algorithms, which is loaded privately, or any other name
// that the kernel has. Several runs may go on at once.
func Measure(ctx context.Context, scenario Scenario, cc string) (run Run, err error) {
	if err := cmp.Or(scenario.check(), checkRival(&scenario)); err != nil {
		return Run{}, err
	}
	contenders, err := (&Plan{CCs: []string{cc}}).contenders()
	if err != nil {
		return Run{}, err
	}
	if len(contenders) > 1 {
		return Run{}, invalid.Errorf("%q stands for several congestion controls; use Compare", cc)
	}
	c := contenders[0]
	if err := c.open(); err != nil {
		return Run{}, err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	return c.measure(ctx, &scenario)
}

func (c *contender) measure(ctx context.Context, s *Scenario) (run Run, err error) {
	link, err := newLink(s.Path)
	if err != nil {
		return Run{}, err
	}
	defer func() { err = errors.Join(err, link.Close()) }()

	bounded, cancel := context.WithTimeout(ctx, s.patience())
	defer cancel()
	t := trial{workload: workload{s, link, c}, run: Run{Seed: s.Path.Seed}}
	began := time.Now()
	err = t.perform(bounded)
	switch {
	case err == nil:
	case ctx.Err() != nil:
		return Run{}, ctx.Err()
	case bounded.Err() != nil:
		seconds := time.Since(began).Seconds()
		return Run{Seed: s.Path.Seed, Seconds: seconds, LimitRatio: seconds / s.limit(0).Seconds(), Unfinished: true}, nil
	}
	return t.run, err
}

func newLink(path emulator.Path) (*emulator.Link, error) {
	link, err := emulator.New(path)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w; the lab needs CAP_SYS_ADMIN and CAP_NET_ADMIN, so run it with sudo", err)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w; the lab needs TUN devices: try 'modprobe tun', or give the container /dev/net/tun", err)
	}
	return link, err
}

// trial is a run in progress.
type trial struct {
	workload
	run Run

	journal  *journal // for ssctl's algorithms
	rivals   *rivals
	counters netstat // at first their values when the timed part began, then their growth
}

func (t *trial) perform(ctx context.Context) (err error) {
	if err := t.prepare(ctx); err != nil {
		return err
	}
	if listener := t.cc.listener; listener != nil {
		if t.journal, err = listener.start(t.link.Sender); err != nil {
			return err
		}
		defer t.journal.stop()
	}
	flows, err := t.workload.run(ctx)
	if err != nil {
		return err
	}
	if t.rivals != nil {
		if t.run.Rivals, err = t.rivals.harm(); err != nil {
			return err
		}
	}
	counters, err := readNetstat(t.link.Sender)
	if err != nil {
		return err
	}
	t.counters = counters.since(t.counters)
	t.noteFlows(flows)
	if err := t.noteExit(ctx, &flows[0]); err != nil {
		return err
	}
	return t.noteLink(flows)
}

// prepare does all that comes before the timed part.
func (t *trial) prepare(ctx context.Context) (err error) {
	if !t.StockBuffers {
		if err := t.link.EnlargeBuffers(); err != nil {
			return err
		}
	}
	if t.Repeat {
		if err := t.firstTransfer(ctx); err != nil {
			return err
		}
	}
	if t.Rivals > 0 {
		if t.rivals, err = startRivals(ctx, t.link, t.Scenario); err != nil {
			return err
		}
	}
	if t.counters, err = readNetstat(t.link.Sender); err != nil {
		return err
	}
	t.link.ResetStats()
	return nil
}

func (t *trial) firstTransfer(ctx context.Context) error {
	flows, err := t.workload.run(ctx)
	if err != nil {
		return err
	}
	t.run.FirstTransferSeconds = t.seconds(flows)
	if err := t.noteDisturbance(flows); err != nil {
		return err
	}
	// Let the first connection's last packets leave the path.
	if err := sleep(ctx, 2*t.Path.RTT); err != nil {
		return err
	}
	return t.link.Change(func(path *emulator.Path) { *path = *t.timedPath() })
}

func (t *trial) noteFlows(flows []flow) {
	run, first := &t.run, &flows[0]
	run.Seconds = t.seconds(flows)
	run.LimitRatio = run.Seconds / t.limit(first.start.Sub(t.link.Started())).Seconds()
	for _, f := range flows {
		run.RetransmittedBytes += int64(f.after.Bytes_retrans - f.before.Bytes_retrans)
		run.RetransmittedSegments += int64(f.after.Total_retrans - f.before.Total_retrans)
		if limit := t.bufferLimit(&f); limit != "" {
			run.BufferLimit = limit
		}
	}
	if len(flows) > 1 {
		run.Fairness = fairness(flows)
	}
	run.KernelHyStarts = t.counters["TCPHystartTrainDetect"] + t.counters["TCPHystartDelayDetect"]
	run.Samples, run.WindowAfterRecovery = first.history.samples, first.history.windowAfterRecovery
	// The namespace's counters miss nothing, but include the rivals.
	if t.Rivals > 0 {
		run.Timeouts, run.Recoveries = first.history.timeouts, first.history.recoveries
	} else {
		run.Timeouts, run.Recoveries = t.counters["TCPTimeouts"], t.counters["TCPSackRecovery"]+t.counters["TCPRenoRecovery"]
	}
}

func (t *trial) noteExit(ctx context.Context, f *flow) error {
	if t.journal == nil {
		t.run.Exit = kernelExit(t.cc.label, f.history, t.counters)
		return nil
	}
	reports, err := t.journal.of(ctx, f.port)
	t.run.Phases, t.run.Exit = retell(reports, monotonic(f.start))
	return err
}

func (t *trial) noteLink(flows []flow) error {
	stats, err := t.link.Stats()
	if err != nil {
		return err
	}
	t.run.PeakQueueSeconds = stats.PeakQueueDelay.Seconds()
	if t.run.Exit != nil {
		t.run.Exit.judge(t.bdpSegments()/float64(t.sharers()), stats.FirstOverflow.Sub(flows[0].start))
	}
	return t.noteDisturbance(flows)
}
