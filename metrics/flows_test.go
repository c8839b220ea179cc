package metrics

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"ssctl/bpf"
	"ssctl/flows"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

func TestOnlyTheBusiestFlowsAreExported(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("classic")
	h.Hold(name, 50)
	conn := h.Lose(name)
	info := must.Get(conn.Info())

	busiest := fmt.Sprintf(" cc=%s algorithm=classic local=%s remote=%s", name, conn.Sender.LocalAddr(), conn.Sender.RemoteAddr())
	gather(t, NewFlowCollector(h.Host, flows.Filter{}, 3)).want(t, map[string]float64{
		"ssctl_flow_info": 3, "ssctl_listing_flows": 51, "ssctl_flow_info phase=avoidance reason=loss" + busiest: 1,
		"ssctl_flow_cwnd_segments" + busiest:             float64(info.Snd_cwnd),
		"ssctl_flow_ssthresh_segments":                   float64(info.Snd_ssthresh), // The others have none.
		"ssctl_flow_min_rtt_seconds" + busiest:           must.Get(flows.List(t.Context(), h.Host, flows.Filter{}, 1)).Flows[0].MinRTT.Seconds(),
		"ssctl_flow_acked_bytes_total" + busiest:         250_001,
		"ssctl_flow_retransmitted_bytes_total" + busiest: 1448,
	})
	if s := gather(t, NewFlowCollector(h.Host, flows.Filter{}, 0)); s["ssctl_flow_info"] != nil {
		t.Errorf("a limit of 0 exports %v", s["ssctl_flow_info"])
	}
}

func TestANamespacesNameIsALabelWhateverItsBytes(t *testing.T) {
	h := hosttest.New(t)
	h.NameNamespace("a\xff\"\n\\{b}")
	h.Connect(h.Load("classic"), "127.0.0.1")
	gather(t, NewFlowCollector(h.Host, flows.Filter{}, 1)).want(t, map[string]float64{"ssctl_flow_info netns_name=a\uFFFD\"\n\\{b}": 1})
}

func TestTwoSocketsWithTheSameAddressesFailNoScrape(t *testing.T) {
	end := netip.MustParseAddrPort("192.0.2.1:80")
	flow := flows.Flow{CC: "a", Report: bpf.Report{Local: end, Remote: end}}
	c := newFlowCollector(loader.Host{}, flows.Filter{}, 2)
	gather(t, prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		c.send(sink{out: out}, flows.Listing{Flows: []flows.Flow{flow, flow}})
	})).want(t, map[string]float64{"ssctl_flow_info": 1})
}
