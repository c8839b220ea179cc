package runner

import (
	"strings"
	"testing"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

func TestARateBeyondTheMachineIsRefused(t *testing.T) {
	kerneltest.Require(t)
	beyond := choose(nil, "clean")
	beyond[0].Path.Rate = 1e12
	if err := checkSpeed(t.Context(), beyond); err == nil || !strings.Contains(err.Error(), `cannot emulate the 1000 Gbit/s of path "clean"`) {
		t.Errorf("got %v", err)
	}
}

func TestASocketBufferThatHeldTheFlowBackIsNamed(t *testing.T) {
	kerneltest.Require(t)
	s := choose(flags{"rtt": "20ms", "size": "1MB", "socket_buffers": "stock"})[0]
	for key, want := range map[string]string{"net.ipv4.tcp_wmem": "send", "net.ipv4.tcp_rmem": "receive"} {
		link := must.Get(newLink(s.Path))
		must.OK(t, link.Sender.Sysctl(key, "4096 32768 32768"))
		must.OK(t, link.Receiver.Sysctl(key, "4096 32768 32768"))
		m := measurement{workload: workload{Scenario: &s, link: link, cc: &congestionControl{base: "reno"}, path: &s.Path}}
		if err := m.perform(t.Context()); err != nil || m.run.BufferLimit != want {
			t.Errorf("a small %s gave %q, %v", key, m.run.BufferLimit, err)
		}
		must.OK(t, link.Close())
	}
}

func TestALoadedCCRunsAsACopyUnlessInPlaceAlsoWhileItIsTraced(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("hystart", "low_cwnd=17")
	if algorithm, values, err := findAlgorithm(name, h.BPFFS); err != nil || algorithm.Name != "hystart" || values["low_cwnd"] != 17 {
		t.Fatalf("got %v, %v", values, err)
	}
	plan := Plan{Scenarios: choose(flags{"rtt": "10ms", "size": "3MB"}), CCs: []string{name}, BPFFS: h.BPFFS, Runs: 1}
	// As "ssctl trace" does.
	registration := must.Get(loader.Host{BPFFS: h.BPFFS}.Open(name))
	defer registration.Close()
	defer must.Get(registration.Listen()).Close()
	for _, plan.InPlace = range []bool{false, true} {
		c, err := Compare(t.Context(), plan)
		must.OK(t, err)
		phases, started := c.Results[0].Runs[0].Phases, h.Counts(name)["total.flows_started"]
		if exit := c.Results[0].Runs[0].Exit; len(phases) < 2 || exit == nil || exit.Window < 17 || (started > 0) != plan.InPlace {
			t.Errorf("in place %t: %d flows counted, with phases %v", plan.InPlace, started, phases)
		}
	}
}
