package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
	"ssctl/maps"
)

// Measure makes one run.
func Measure(ctx context.Context, s scenario.Scenario, cc string) (run outcome.Run, err error) {
	if err := checkScenario(&s); err != nil {
		return outcome.Run{}, err
	}
	ccs, err := (&Plan{CCs: []string{cc}}).ccs()
	if err != nil {
		return outcome.Run{}, err
	}
	if len(ccs) > 1 {
		return outcome.Run{}, invalid.Errorf("%q stands for several congestion controls; use Compare", cc)
	}
	c := ccs[0]
	if err := c.open(); err != nil {
		return outcome.Run{}, err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	return c.measure(ctx, &s, records{})
}

// records is what a run keeps besides its figures.
type records struct {
	flows   bool
	capture string // a file's name, without its suffix
}

func (c *congestionControl) measure(ctx context.Context, s *scenario.Scenario, wanted records) (run outcome.Run, err error) {
	s = scenario.ForRun(s)
	if wanted.capture != "" {
		file, failure := startCapture(wanted.capture, &s.Path)
		if failure != nil {
			return run, failure
		}
		defer func() { run.Capture, err = file.name, errors.Join(err, file.close()) }()
	}
	link, err := newLink(s.Path)
	if err != nil {
		return outcome.Run{}, err
	}
	defer func() { err = errors.Join(err, link.Close()) }()

	bounded, cancel := context.WithTimeout(ctx, timeout(s))
	defer cancel()
	m := measurement{workload: workload{Scenario: s, link: link, cc: c, path: &s.Path}, keepFlows: wanted.flows, run: outcome.Run{Seed: s.Path.Seed}}
	began := time.Now()
	err = m.perform(bounded)
	switch {
	case err == nil:
	case ctx.Err() != nil:
		return outcome.Run{}, ctx.Err()
	case bounded.Err() != nil:
		seconds := time.Since(began).Seconds()
		return outcome.Run{Seed: s.Path.Seed, Seconds: seconds, LimitRatio: seconds / s.Limit(0).Seconds(), Unfinished: true, Flows: m.series.all()}, nil
	}
	m.run.Flows = m.series.all()
	return m.run, err
}

// timeout is how long a run may take before it is given up.
func timeout(s *scenario.Scenario) time.Duration {
	return time.Minute + s.RivalLead + 2*scenario.Waits(s) + programsTimeout(s) + time.Duration(30+scenario.Untimed(s))*s.Limit(0) + 100*s.Path.RTT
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

// measurement is a run in progress.
type measurement struct {
	workload
	keepFlows bool
	run       outcome.Run

	events   *eventLog // for ssctl's algorithms
	rivals   *rivals
	kept     []flow  // the first transfer's, if their connections are used again
	counters netstat // at first their values when the timed part began, then their growth
}

func (m *measurement) perform(ctx context.Context) (err error) {
	if err := m.prepare(ctx); err != nil {
		return err
	}
	if m.keepFlows {
		m.series = &allSeries{}
	}
	if scenario.HasTraffic(m.Scenario) {
		return m.performVisits(ctx)
	}
	if scenario.HasPrograms(m.Scenario) {
		return m.performPrograms(ctx)
	}
	if listener := m.cc.listener; listener != nil {
		if m.events, err = listener.start(m.link.Sender); err != nil {
			return err
		}
		defer m.events.stop()
	}
	flows, err := m.workload.run(ctx, m.kept, false)
	if err != nil {
		return err
	}
	if err := m.noteOthers(); err != nil {
		return err
	}
	m.noteFlows(flows)
	if err := m.noteExit(ctx, &flows[0]); err != nil {
		return err
	}
	return m.noteLink(flows)
}

// noteOthers ends the timed part for the rivals and the counters.
func (m *measurement) noteOthers() (err error) {
	if m.rivals != nil {
		if m.run.Rivals, err = m.rivals.harm(); err != nil {
			return err
		}
	}
	counters, err := readNetstat(m.link.Sender)
	if err != nil {
		return err
	}
	m.counters = counters.since(m.counters)
	m.run.Timeouts, m.run.Recoveries = m.counters.timeouts, m.counters.recoveries
	m.run.KernelHyStarts = m.counters.trainExits + m.counters.delayExits
	return nil
}

// prepare does all that comes before the timed part.
func (m *measurement) prepare(ctx context.Context) (err error) {
	if err := m.cc.tuning.apply(m.link, m.IPv6); err != nil {
		return err
	}
	if !m.StockBuffers {
		if err := m.link.EnlargeBuffers(); err != nil {
			return err
		}
	}
	if err := m.prepareEnds(); err != nil {
		return err
	}
	if postpone(&m.Path, time.Since(m.link.Started())); len(m.Path.Steps)+len(m.Path.Cross) > 0 {
		if err := m.link.Change(func(path *emulator.Path) { *path = m.Path }); err != nil {
			return err
		}
	}
	for range scenario.Untimed(m.Scenario) {
		if err := m.untimedTransfer(ctx); err != nil {
			return err
		}
	}
	if m.Repeat && !scenario.HasTraffic(m.Scenario) {
		if err := m.changePath(); err != nil {
			return err
		}
	}
	if m.Rivals > 0 {
		if m.rivals, err = startRivals(ctx, m.link, m.Scenario); err != nil {
			return err
		}
	}
	if m.counters, err = readNetstat(m.link.Sender); err != nil {
		return err
	}
	m.link.ResetStats()
	return nil
}

func (m *measurement) untimedTransfer(ctx context.Context) error {
	flows, err := m.workload.run(ctx, m.kept, m.Reuse)
	if err != nil {
		return err
	}
	m.run.FirstTransferSeconds = cmp.Or(m.run.FirstTransferSeconds, m.seconds(flows))
	if err := m.noteLink(flows); err != nil {
		return err
	}
	// Let the first transfer's last packets leave the path.
	pause := 2 * m.Path.RTT
	if m.Reuse {
		m.kept, pause = flows, max(m.Pause, m.Path.RTT)
	}
	return sleep(ctx, pause)
}

func (w *workload) changePath() error {
	w.path = w.TimedPath()
	return w.link.Change(func(path *emulator.Path) { *path = *w.path })
}

func (m *measurement) noteFlows(flows []flow) {
	run, first := &m.run, &flows[0]
	run.Seconds, run.HandshakeSeconds = m.seconds(flows), first.handshake.Seconds()
	run.LimitRatio = run.Seconds / m.Limit(first.start.Sub(m.link.Started())).Seconds()
	for _, f := range flows {
		run.RetransmittedBytes += int64(f.after.Bytes_retrans - f.before.Bytes_retrans)
		run.RetransmittedSegments += int64(f.after.Total_retrans - f.before.Total_retrans)
		if limit := m.bufferLimit(&f); limit != "" {
			run.BufferLimit = limit
		}
	}
	if len(flows) > 1 {
		run.Fairness = fairness(flows)
	}
	run.Samples, run.WindowAfterRecovery = first.history.samples, first.history.windowAfterRecovery
	// The namespace's counters miss nothing, but include the rivals.
	if m.Rivals > 0 {
		run.Timeouts, run.Recoveries = first.history.timeouts, first.history.recoveries
	}
}

func (m *measurement) noteExit(ctx context.Context, f *flow) (err error) {
	if m.Reuse {
		return nil // the first slow start is over or paused
	}
	if m.cc.registration == nil {
		m.run.Exit = kernelExit(m.cc.name(), f.history, m.counters)
		return nil
	}
	reports := f.history.reports
	if m.events != nil {
		reports, err = m.events.of(ctx, f.port)
	}
	m.run.Phases, m.run.Exit = phasesAndExit(reports, maps.Now()-time.Since(f.start))
	return err
}

func (m *measurement) noteLink(flows []flow) error {
	stats, err := m.link.Stats()
	if err != nil {
		return err
	}
	m.run.PeakQueueSeconds = stats.PeakQueueDelay.Seconds()
	if m.run.Exit != nil {
		path := outcome.Describe(m.Scenario)
		outcome.Judge(m.run.Exit, path.BDPSegments/float64(path.Sharers), stats.FirstOverflow.Sub(flows[0].start))
	}
	m.noteDisturbance(flows, stats)
	return nil
}
