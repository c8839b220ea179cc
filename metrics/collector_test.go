package metrics

import (
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"ssctl/bpf"
	"ssctl/flows"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

func TestKnownTrafficGivesKnownValues(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("hystartpp", "min_rtt_thresh=9s", "max_rtt_thresh=10s", "lss_divisor=0.125", "mode=lss")
	h.Cycle(name, 6)
	h.Connect(name, "127.0.0.1")
	must.OK(t, h.Lose(name).Close())

	s := gather(t, NewCollector(h.Host))
	s.want(t, map[string]float64{
		"ssctl_flows_started_total algorithm=hystartpp cc=" + name: 8,

		"ssctl_flows_closed_total": 7, "ssctl_flows_closed_in_slow_start_total": 6,
		"ssctl_flows": 1, "ssctl_flows phase=waiting": 1,
		"ssctl_slow_start_exits_total": 1, "ssctl_slow_start_exits_total reason=loss": 1, "ssctl_slow_start_verdicts_total": 1,
		"ssctl_slow_start_outcomes_total": 1, "ssctl_slow_start_outcomes_total reason=loss": 1,
		"ssctl_sent_bytes_total": 250_000 + 1448, "ssctl_retransmitted_bytes_total": 1448,
		"ssctl_retransmitted_segments_total": 1, "ssctl_flows_closed_with_retransmissions_total": 1,
		"ssctl_slow_start_duration_seconds": 1, "ssctl_slow_start_rounds": 1, "ssctl_first_recovery_retransmitted_bytes": 1,
		"ssctl_delivery_duration_seconds size=1MB": 0, "ssctl_actions_total action=css_entry": 0, "ssctl_failures_total": 0,
		"ssctl_parameter key=min_rtt_thresh": 9, "ssctl_parameter key=lss_divisor": 0.125, "ssctl_parameter key=pacing": 1,
		"ssctl_parameter_choice key=mode value=lss": 1, "ssctl_parameter_choice key=mode": 1,
		"ssctl_registered": 1, "ssctl_readable": 1, "ssctl_default": 0, "ssctl_outdated": 0, "ssctl_build_info": 1,
	})
	for _, bucket := range s.find("ssctl_exit_window_segments")[0].GetHistogram().GetBucket() {
		if reached := bucket.GetUpperBound() >= 64; reached != (bucket.GetCumulativeCount() == 1) {
			t.Errorf("an exit above 32 and at most 64 segments: %v", bucket)
		}
	}
	if rtt := s.find("ssctl_exit_min_rtt_seconds")[0].GetHistogram().GetSampleSum(); rtt < 0.01 || rtt > 5 {
		t.Errorf("a path of 10 ms has an RTT of %v s", rtt)
	}
}

func TestEveryStartIsAccountedFor(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("classic", "after_idle=on")
	h.Cycle(name, 20)
	h.Connect(name, "::1")
	h.Hold(name, 4)
	h.Lose(name)
	must.OK(t, h.Lose(name).Close())

	// This one has the usual timeout, after which the kernel restarts an idle window.
	link := must.Get(emulator.New(emulator.Path{Rate: 20e6, RTT: 10 * time.Millisecond, Buffer: 10e6, Drop: []int{hosttest.LostSegment}}))
	defer link.Close()
	returning := h.Send(link, name, 100_000)
	must.Await(t, "the flow to be idle", func() bool {
		info := must.Get(returning.Info())
		return info.Last_data_sent*1000 > 4*info.Rto
	})
	must.OK(t, returning.Send(t.Context(), 1))
	must.Await(t, "its ACK", func() bool { return must.Get(returning.Info()).Unacked == 0 })

	s := gather(t, NewCollector(h.Host))
	started, resumed := s.sum("ssctl_flows_started_total"), s.sum("ssctl_flows_resumed_total")
	exits, closed := s.sum("ssctl_slow_start_exits_total"), s.sum("ssctl_flows_closed_in_slow_start_total")
	still := s.sum("ssctl_flows", "phase=waiting") + s.sum("ssctl_flows", "phase=slow_start")
	if started != 28 || resumed < 1 || closed != 20 || exits < 3 || started+resumed != exits+closed+still {
		t.Errorf("%v started + %v resumed, but %v exits + %v closed + %v still in slow start", started, resumed, exits, closed, still)
	}
}

func TestTenThousandFlowsAddNoSeriesAndNoWork(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("hystartpp")
	collector := NewCollector(h.Host)
	measure := func() ([]string, float64) {
		return gather(t, collector).series(), testing.AllocsPerRun(3, func() { gather(t, collector) })
	}
	h.Hold(name, 10)
	fewSeries, fewAllocations := measure()
	h.Hold(name, 9990)
	manySeries, manyAllocations := measure()

	gather(t, collector).want(t, map[string]float64{"ssctl_flows": 10_000})
	if !slices.Equal(fewSeries, manySeries) {
		t.Errorf("%d series became %d", len(fewSeries), len(manySeries))
	}
	if manyAllocations > fewAllocations+100 {
		t.Errorf("a scrape's %v allocations became %v", fewAllocations, manyAllocations)
	}
}

func TestSeriesAndDescriptorsEndWithTheirCongestionControls(t *testing.T) { loadAndUnload(t, 1, 5) }

// loadAndUnload works in rounds because the kernel warns when its list of names outgrows 2 kB.
func loadAndUnload(t *testing.T, rounds, namesInEach int) {
	h := hosttest.New(t)
	collector := NewCollector(h.Host)
	baseline := gather(t, collector).series()
	for range rounds {
		for range namesInEach {
			h.Load("classic")
		}
		usual := debug.SetGCPercent(-1) // Finalizers would hide a leak.
		gather(t, collector).want(t, map[string]float64{"ssctl_cc_info": float64(namesInEach)})
		for _, fd := range must.Get(filepath.Glob("/proc/self/fd/*")) {
			if target, _ := os.Readlink(fd); strings.Contains(target, "bpf-map") {
				t.Errorf("%s still holds a map", fd)
			}
		}
		debug.SetGCPercent(usual)
		h.UnloadAll()
	}
	if after := gather(t, collector).series(); !slices.Equal(after, baseline) {
		t.Errorf("got %q, want %q", after, baseline)
	}
}

func TestACongestionControlReloadedUnderItsOldFlowsHasOneSetOfSeries(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("classic")
	collector, perFlow := NewCollector(h.Host), NewFlowCollector(h.Host, flows.Filter{}, 10)
	oldest := h.Connect(name, "127.0.0.1")
	h.LoadAs(name, "search")
	older := h.Connect(name, "127.0.0.1")
	gather(t, collector).want(t, map[string]float64{"ssctl_cc_info": 1, "ssctl_flows_started_total algorithm=search": 2, "ssctl_flows": 2})

	h.Unload(name)
	h.LoadAs(name, "hystart")
	h.Connect(name, "127.0.0.1")
	gather(t, perFlow).want(t, map[string]float64{"ssctl_flow_info cc=" + name: 3})
	must.OK(t, oldest.Close())
	must.OK(t, older.Close())
	// The flows that outlived the unload are counted again, so that no more close than have started.
	gather(t, collector).want(t, map[string]float64{"ssctl_cc_info": 1, "ssctl_flows_started_total algorithm=hystart": 3, "ssctl_flows": 1})
}

func TestADamagedCongestionControlIsReportedOnceAndHidesNoOther(t *testing.T) {
	h := hosttest.New(t)
	sound, damaged := h.Load("classic"), h.Load("classic")
	for _, pattern := range []string{"counters-*", "flows-*"} {
		must.OK(t, os.Remove(must.Get(filepath.Glob(filepath.Join(h.BPFFS, "ssctl", damaged, pattern)))[0]))
	}
	var remarks []string
	host := h.Host
	host.Notify = func(remark string) { remarks = append(remarks, remark) }
	collector := NewCollector(host)
	for range 2 {
		gather(t, collector).want(t, map[string]float64{
			"ssctl_readable cc=" + sound: 1, "ssctl_flows_started_total cc=" + sound: 0,
			"ssctl_readable cc=" + damaged: 0, "ssctl_registered cc=" + damaged: 1,
		})
	}
	if len(remarks) != 1 || !strings.Contains(remarks[0], "ssctl upgrade "+damaged) {
		t.Errorf("got %q", remarks)
	}
	h.Connect(sound, "::1")
	gather(t, NewFlowCollector(host, flows.Filter{}, 1)).want(t, map[string]float64{"ssctl_flow_info": 1, "ssctl_listing_unreadable_names": 1})
}

func TestScrapesSucceedWhileACongestionControlComesAndGoes(t *testing.T) {
	h := hosttest.New(t)
	name := kerneltest.Name(t)
	host := h.Host
	host.Notify = func(remark string) { t.Error(remark) }
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(NewCollector(host), NewFlowCollector(host, flows.Filter{Namespaces: []uint32{h.Inode()}}, 1))
	stop, stopped := make(chan struct{}), make(chan struct{})
	defer func() { close(stop); <-stopped }()
	go func() {
		defer close(stopped)
		for {
			if _, err := registry.Gather(); err != nil {
				t.Error(err)
			}
			select {
			case <-stop:
				return
			case <-time.After(time.Millisecond):
			}
		}
	}()
	for range 2 {
		h.LoadAs(name, "classic")
		h.LoadAs(name, "classic", "pacing=on")
		h.LoadAs(name, "hystart")
		h.Unload(name)
	}
}

func TestEverySlotHasAMetricWithBoundsThatTheKernelCounts(t *testing.T) {
	counts := newCountMetrics(new(catalogue), "")
	for _, algorithm := range bpf.Algorithms() {
		for _, slot := range algorithm.Slots() {
			parts := strings.Split(slot, ".")
			exported := counts.groups[parts[0]] != nil || parts[0] == "outcome" || parts[0] == "total" && counts.totals[parts[1]] != nil ||
				parts[0] == "histogram" && counts.histograms[parts[1]].metric != nil
			// The one only serves a trial's intervals, and the other is no arm's.
			if !exported && slot != "total.retransmitted_segments_squared" && slot != "total.prefixes_evicted" {
				t.Fatalf("%s of %s has no metric", slot, algorithm.Name)
			}
		}
	}
	for name, h := range counts.histograms {
		if slices.ContainsFunc(h.bounds, func(bound uint64) bool { return !slices.Contains(bpf.Bounds(), bound) }) {
			t.Errorf("%s has the bounds %v", name, h.bounds)
		}
	}
}
