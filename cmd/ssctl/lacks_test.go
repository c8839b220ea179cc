package main

import (
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
	"ssctl/metrics"
)

// Linux 6.1 lacks links, and the other kernels lack nothing.
//
//vm:also
func TestAMetricSaysWhatTheKernelLacks(t *testing.T) {
	h, registry := hosttest.New(t), prometheus.NewRegistry()
	h.Load("classic")
	registry.MustRegister(metrics.NewCollector(h.Host))
	missing, links := map[string]bool{}, must.Get(loader.Probe()).Links
	for _, family := range must.Get(registry.Gather()) {
		for _, series := range family.GetMetric() {
			if family.GetName() == "ssctl_kernel_feature_missing" {
				missing[series.GetLabel()[2].GetValue()] = series.GetGauge().GetValue() == 1
			}
		}
	}
	for _, lack := range loader.Lacks() {
		if got, shown := missing[lack.Feature]; !shown || got != (lack.Feature == "links" && !links) {
			t.Errorf("%s: the kernel has links: %t, and the metric says %v", lack.Feature, links, missing)
		}
	}
}
