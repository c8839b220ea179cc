package runner

import (
	"context"
	"net/netip"
	"time"

	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
	"ssctl/lab/internal/traffic"
)

// performVisits makes a run of a scenario with traffic. One server, with all that it learns, meets every visit.
func (m *measurement) performVisits(ctx context.Context) error {
	visits := scenario.Visits(m.Scenario)
	var lag time.Duration
	for i, visit := range visits {
		if i == 1 && m.Repeat {
			if err := m.changePath(); err != nil {
				return err
			}
		}
		b := browser{workload: m.workload, requests: visit.Requests}
		result, err := b.visit(ctx, netip.AddrPortFrom(clientAddress(visit, m.IPv6), 0))
		if err != nil {
			return err
		}
		lag = max(lag, b.lag)
		result.Return = traffic.Return(visits, i)
		m.run.Visits = append(m.run.Visits, result)
		m.run.Seconds += result.Seconds
		m.run.RetransmittedBytes += result.RetransmittedBytes
		m.run.RetransmittedSegments += result.RetransmittedSegments
	}
	m.run.LimitRatio = outcome.LimitRatio(m.run.Visits)
	if err := m.noteOthers(); err != nil {
		return err
	}
	stats, err := m.link.Stats()
	lag = max(lag, stats.Lateness)
	m.run.PeakQueueSeconds, m.run.LatenessSeconds = stats.PeakQueueDelay.Seconds(), lag.Seconds()
	// One stall touches one response of many, so it is held against the whole run.
	m.run.Disturbed = stats.Spilled > 0 || lag > max(tolerance(&m.Path), time.Duration(m.run.Seconds*float64(time.Second))/100)
	return err
}

// clientAddress gives each prefix a /24 or a /48 of the ranges for benchmarks and for documentation.
func clientAddress(visit traffic.Visit, ipv6 bool) netip.Addr {
	prefix, host := byte(1+visit.Prefix), byte(1+visit.Host)
	if ipv6 {
		return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 0, prefix, 15: host})
	}
	return netip.AddrFrom4([4]byte{198, 18, prefix, host})
}
