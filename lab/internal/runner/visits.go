package runner

import (
	"context"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"ssctl/lab/emulator"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
	"ssctl/lab/internal/traffic"
)

// arrivals is the time over which a busy server's clients come.
const arrivals = time.Second

// performVisits makes a run of a scenario with traffic. One server, with all that it learns, meets every visit.
func (m *measurement) performVisits(ctx context.Context) error {
	clients := make([]client, max(len(m.Clients), 1))
	group, groupCtx := errgroup.WithContext(ctx)
	for i := range clients {
		c := &clients[i]
		if c.workload, c.number = m.workload, i; len(m.Clients) > 0 {
			c.Scenario, c.path, c.port = &m.Clients[i], &m.Clients[i].Path, emulator.BranchPort(i)
		}
		group.Go(func() error { return c.visitAll(groupCtx, arrivals*time.Duration(i)/time.Duration(len(clients))) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	var lag time.Duration
	for _, c := range clients {
		lag, m.run.Visits = max(lag, c.lag), append(m.run.Visits, c.visits...)
	}
	for _, visit := range m.run.Visits {
		m.run.Seconds += visit.Seconds
		m.run.RetransmittedBytes += visit.RetransmittedBytes
		m.run.RetransmittedSegments += visit.RetransmittedSegments
	}
	m.run.LimitRatio = outcome.LimitRatio(m.run.Visits)
	if err := m.noteOthers(); err != nil {
		return err
	}
	stats, err := m.link.Stats()
	lag = max(lag, stats.Lateness)
	m.run.PeakQueueSeconds, m.run.LatenessSeconds = stats.PeakQueueDelay.Seconds(), lag.Seconds()
	// One stall touches one response of many, so it is held against a client's whole time.
	m.run.Disturbed = stats.Spilled > 0 || lag > max(tolerance(&m.Path), time.Duration(m.run.Seconds*float64(time.Second))/time.Duration(100*len(clients)))
	return err
}

// client makes its visits in turn.
type client struct {
	workload
	number int
	port   uint16 // any if zero

	visits []outcome.Visit
	lag    time.Duration
}

func (c *client) visitAll(ctx context.Context, after time.Duration) error {
	if err := sleep(ctx, after); err != nil {
		return err
	}
	visits := scenario.Visits(c.Scenario)
	for i, visit := range visits {
		if i == 1 && c.Repeat {
			if err := c.changePath(); err != nil {
				return err
			}
		}
		b := browser{workload: c.workload, requests: visit.Requests}
		result, err := b.visit(ctx, netip.AddrPortFrom(c.address(visit), c.port))
		if err != nil {
			return err
		}
		result.Return = traffic.Return(visits, i)
		c.lag, c.visits = max(c.lag, b.lag), append(c.visits, result)
	}
	return nil
}

// address gives each prefix of each client a private /24, or a /48 of the range for documentation.
func (c *client) address(visit traffic.Visit) netip.Addr {
	number, prefix, host := byte(c.number), byte(1+visit.Prefix), byte(1+visit.Host)
	if c.Busy.Addresses == scenario.OneAddress {
		number, prefix, host = 0, 1, 1
	}
	if c.IPv6 {
		return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, number, prefix, 15: host})
	}
	return netip.AddrFrom4([4]byte{10, number, prefix, host})
}
