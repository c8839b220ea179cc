// Package metrics holds ssctl's Prometheus collectors. [NewCollector] exports what the kernel has
// counted, and [NewFlowCollector] the state of single flows. docs/metrics.md lists every metric.
package metrics

//go:generate go test -run ^TestTheReferenceIsCurrent$ . -args -update

import (
	"strings"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
)

type kind string

const (
	counter   kind = "counter"
	gauge     kind = "gauge"
	histogram kind = "histogram"
)

// metric is one family. The reference page is made from these.
type metric struct {
	kind       kind
	name, help string
	labels     []string
	desc       *prometheus.Desc
}

// catalogue is the families of one collector.
type catalogue []*metric

func (c *catalogue) add(kind kind, name, help string, labels ...string) *metric {
	name = "ssctl_" + name
	m := &metric{kind, name, help, labels, prometheus.NewDesc(name, help, labels, nil)}
	*c = append(*c, m)
	return m
}

// Describe is half of a [prometheus.Collector].
func (c *catalogue) Describe(descs chan<- *prometheus.Desc) {
	for _, m := range *c {
		descs <- m.desc
	}
}

// sink takes the samples of one subject, whose labels come first in each.
type sink struct {
	out    chan<- prometheus.Metric
	labels []string
}

func (s sink) with(labels ...string) sink {
	all := append(make([]string, 0, len(s.labels)+len(labels)), s.labels...)
	for _, label := range labels {
		all = append(all, strings.ToValidUTF8(label, "\uFFFD"))
	}
	return sink{s.out, all}
}

func (s sink) send(m *metric, value float64) {
	valueType := prometheus.GaugeValue
	if m.kind == counter {
		valueType = prometheus.CounterValue
	}
	s.out <- prometheus.MustNewConstMetric(m.desc, valueType, value, s.labels...)
}

func (s sink) sendBool(m *metric, value bool) {
	if value {
		s.send(m, 1)
	} else {
		s.send(m, 0)
	}
}

func (s sink) sendEach(m *metric, byLabel map[string]uint64) {
	for label, value := range byLabel {
		s.with(label).send(m, float64(value))
	}
}

// complaints passes on an error when it first appears, and not again at each scrape.
type complaints struct {
	notify func(string)

	mu   sync.Mutex
	last map[string]bool
}

func (c *complaints) update(errs []error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	current := map[string]bool{}
	for _, err := range errs {
		current[err.Error()] = true
		if c.notify != nil && !c.last[err.Error()] {
			c.notify(err.Error())
		}
	}
	c.last = current
}
