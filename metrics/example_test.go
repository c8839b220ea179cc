package metrics_test

import (
	"fmt"
	"log"

	"github.com/prometheus/client_golang/prometheus"

	"ssctl/flows"
	"ssctl/loader"
	"ssctl/metrics"
)

var host = loader.Host{BPFFS: loader.DefaultBPFFS}

// A program that already exports metrics adds ssctl's to its registry.
func ExampleNewCollector() {
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector(host))

	families, err := registry.Gather() // or promhttp.HandlerFor(registry, ...)
	if err != nil {
		log.Fatal(err)
	}
	for _, family := range families {
		if family.GetName() == "ssctl_flows_started_total" {
			for _, series := range family.GetMetric() {
				fmt.Println(series.GetCounter().GetValue(), "flows started")
			}
		}
	}
}

// The ten busiest flows that are still growing their window.
func ExampleNewFlowCollector() {
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewFlowCollector(host, flows.Filter{Phases: []string{"slow_start", "css"}}, 10))

	families, err := registry.Gather()
	if err != nil {
		log.Fatal(err)
	}
	for _, family := range families {
		if family.GetName() == "ssctl_flow_info" {
			fmt.Println(len(family.GetMetric()), "flows exported")
		}
	}
}
