package metrics

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"ssctl/internal/testing/must"
)

// scrape is the families of one collection, by name.
type scrape map[string]*dto.MetricFamily

// gather fails on whatever would fail Prometheus, such as a repeated series or a bad label.
func gather(t *testing.T, collector prometheus.Collector) scrape {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(collector)
	families, err := registry.Gather()
	must.OK(t, err)
	s := scrape{}
	for _, family := range families {
		s[family.GetName()] = family
	}
	return s
}

func labelsOf(m *dto.Metric) (labels []string) {
	for _, pair := range m.GetLabel() {
		labels = append(labels, pair.GetName()+"="+pair.GetValue())
	}
	return labels
}

// find returns the series of a family that have all of the labels, each written KEY=VALUE.
func (s scrape) find(name string, labels ...string) []*dto.Metric {
	return slices.DeleteFunc(slices.Clone(s[name].GetMetric()), func(m *dto.Metric) bool {
		return slices.ContainsFunc(labels, func(label string) bool { return !slices.Contains(labelsOf(m), label) })
	})
}

// sum adds up values, or a histogram's counts.
func (s scrape) sum(name string, labels ...string) (sum float64) {
	for _, m := range s.find(name, labels...) {
		sum += m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
	}
	return sum
}

// want checks sums. Each key is a family's name and labels, with spaces between.
func (s scrape) want(t *testing.T, sums map[string]float64) {
	t.Helper()
	for _, key := range slices.Sorted(maps.Keys(sums)) {
		words := strings.Split(key, " ")
		if len(s.find(words[0], words[1:]...)) == 0 {
			t.Errorf("%s: no such series", key)
		} else if got := s.sum(words[0], words[1:]...); got != sums[key] {
			t.Errorf("%s: got %v, want %v", key, got, sums[key])
		}
	}
}

func (s scrape) series() (all []string) {
	for name, family := range s {
		for _, m := range family.GetMetric() {
			all = append(all, name+" "+strings.Join(labelsOf(m), " "))
		}
	}
	slices.Sort(all)
	return all
}
