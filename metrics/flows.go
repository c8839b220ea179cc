package metrics

import (
	"context"
	"slices"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"ssctl/flows"
	"ssctl/loader"
)

type flowCollector struct {
	host       loader.Host
	filter     flows.Filter
	limit      int
	complaints complaints

	catalogue
	info, matched, unreachable, unreadable *metric
	values                                 []flowValue
}

type flowValue struct {
	*metric
	of func(*flows.Flow) float64
	// optional leaves out a value of 0, which the flow does not have yet.
	optional bool
}

// NewFlowCollector exports the busiest matching flows, at most limit of them. Each scrape calls
// [flows.List], and each flow makes new series: give this collector a registry of its own.
func NewFlowCollector(host loader.Host, filter flows.Filter, limit uint) prometheus.Collector {
	return newFlowCollector(host, filter, limit)
}

func newFlowCollector(host loader.Host, filter flows.Filter, limit uint) *flowCollector {
	c := &flowCollector{host: host, filter: filter, limit: int(limit), complaints: complaints{notify: host.Notify}}
	labels := []string{"cc", "algorithm", "netns", "local", "remote"}
	c.info = c.add(gauge, "flow_info", "1 for each flow. reason and verdict are empty until it has them.",
		slices.Concat(labels, []string{"netns_name", "phase", "reason", "verdict"})...)
	always := func(kind kind, name, help string, of func(*flows.Flow) float64) {
		c.values = append(c.values, flowValue{c.add(kind, "flow_"+name, help, labels...), of, false})
	}
	onceKnown := func(name, help string, of func(*flows.Flow) float64) {
		c.values = append(c.values, flowValue{c.add(gauge, "flow_"+name, help, labels...), of, true})
	}
	always(gauge, "cwnd_segments", "The congestion window.", func(f *flows.Flow) float64 { return float64(f.Cwnd) })
	onceKnown("ssthresh_segments", "The slow-start threshold, once set.", func(f *flows.Flow) float64 { return float64(f.Ssthresh) })
	always(gauge, "in_flight_segments", "What is in flight.", func(f *flows.Flow) float64 { return float64(f.InFlight) })
	onceKnown("smoothed_rtt_seconds", "The smoothed RTT, once measured.", func(f *flows.Flow) float64 { return f.SmoothedRTT.Seconds() })
	onceKnown("min_rtt_seconds", "The minimum RTT, once measured.", func(f *flows.Flow) float64 { return f.MinRTT.Seconds() })
	always(gauge, "round", "The round of start-up. It stops at the hand-over.", func(f *flows.Flow) float64 { return float64(f.Round) })
	onceKnown("exit_window_segments", "The window with which the flow left slow start.", func(f *flows.Flow) float64 { return float64(f.ExitCwnd) })
	onceKnown("bdp_segments", "The largest BDP that the flow has measured.", func(f *flows.Flow) float64 { return float64(f.BDP) })
	always(counter, "acked_bytes_total", "Bytes acknowledged.", func(f *flows.Flow) float64 { return float64(f.BytesAcked) })
	always(counter, "retransmitted_bytes_total", "Bytes sent again.", func(f *flows.Flow) float64 { return float64(f.BytesRetransmitted) })
	c.matched = c.add(gauge, "listing_flows", "Flows found, before the limit was applied.")
	c.unreachable = c.add(gauge, "listing_unreachable_namespaces", "Network namespaces that the exporter saw but could not enter.")
	c.unreadable = c.add(gauge, "listing_unreadable_names", "Loaded congestion controls whose flows were left out. The log says why.")
	return c
}

func (c *flowCollector) Collect(out chan<- prometheus.Metric) {
	listing, err := flows.List(context.Background(), c.host, c.filter, max(c.limit, 1))
	if err != nil {
		out <- prometheus.NewInvalidMetric(c.matched.desc, err)
		return
	}
	c.complaints.update(listing.Unreadable)
	listing.Flows = listing.Flows[:min(c.limit, len(listing.Flows))] // To List, 0 means no limit.
	c.send(sink{out: out}, listing)
}

func (c *flowCollector) send(s sink, listing flows.Listing) {
	s.send(c.matched, float64(listing.Matched))
	s.send(c.unreachable, float64(listing.Unreachable))
	s.send(c.unreadable, float64(len(listing.Unreadable)))
	// Sockets in two VRFs can have the same addresses, and a repeated series fails a whole scrape.
	seen := map[[5]string]bool{}
	for _, flow := range listing.Flows {
		labels := [5]string{flow.CC, flow.Algorithm, strconv.FormatUint(uint64(flow.Namespace), 10), flow.Local.String(), flow.Remote.String()}
		if seen[labels] {
			continue
		}
		seen[labels] = true
		s := s.with(labels[:]...)
		s.with(flow.NamespaceName, flow.Phase, flow.Reason, flow.Verdict).send(c.info, 1)
		for _, v := range c.values {
			if value := v.of(&flow); value != 0 || !v.optional {
				s.send(v.metric, value)
			}
		}
	}
}
