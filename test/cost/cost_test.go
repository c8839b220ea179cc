//go:build vm

//vm:virtualtime

// Package cost counts the instructions that a server's kernel spends with each algorithm.
package cost

import (
	"flag"
	"math"
	"runtime/debug"
	"strings"
	"sync"
	"testing"

	"ssctl/bpf"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

var (
	qdiscs    = []string{"fq_codel", "fq"}
	workloads = []workload{
		{name: "1kB", title: "1 kB", size: 1e3, samples: 9},
		{name: "15kB", title: "15 kB", size: 15e3, samples: 9},
		{name: "200kB", title: "200 kB", size: 200e3, samples: 5},
		{name: "1200kB", title: "1.2 MB", size: 1200e3, samples: 3},
		{name: "5MB", title: "5 MB", size: 5e6, samples: 1},
		{name: "application", title: "Held back by the application", size: 30e3, unmeasured: 10, samples: 19},
		{name: "buffer", title: "Held back by a buffer", size: 600e3, unmeasured: 1, receiveBuffer: 32 << 10, samples: 5},
		{name: "avoidance", title: "After start-up", size: 600e3, unmeasured: 4, receiveBuffer: 32 << 10, loseSegment: 100, samples: 5},
	}
)

var also = flag.String("also", "", "measure these too, such as 'glide:pacing=off search:drain=on,pacing=off'")

func TestMain(m *testing.M) {
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(1 << 30)
	_ = flag.Set("test.benchtime", "1x") // each workload has its own number of samples
	m.Run()
}

// subject is a congestion control to measure.
type subject struct {
	title        string
	registration func() *loader.Registration // nil for one of the kernel's
}

const timedCubic = "cubic in a trial"

func (s subject) cc(tb testing.TB) string {
	switch {
	case s.title == timedCubic:
		return startTrial(tb)
	case s.registration == nil:
		return s.title
	}
	return s.registration().Name
}

// startTrial gives every connection to cubic, and times it. It ends with tb, since its programs see all sockets.
func startTrial(tb testing.TB) string {
	kerneltest.JoinTimedCgroup(tb)
	host, name := hosttest.New(tb), kerneltest.Name(tb)
	host.Change(func(s *loader.Session) error {
		split := bpf.Rule{Targets: []bpf.Target{{Name: "cubic", Weight: 1}, {Name: "reno"}}}
		_, err := s.LoadPolicy([]bpf.Rule{split}, loader.PolicyOptions{Name: name, NeedsTiming: true})
		return err
	})
	tb.Cleanup(func() {
		if must.Get(host.Policy(name)).Rules[0].Arms[0].Timings.Connections == 0 {
			tb.Error("no connection was timed")
		}
	})
	return name
}

// ours takes "ALGORITHM" or "ALGORITHM:KEY=VALUE,...", and loads it when it is first needed.
func ours(tb testing.TB, title string) subject {
	name, settings, _ := strings.Cut(title, ":")
	algorithm := must.Get(bpf.Find(name))
	values := must.Get(algorithm.Assign(nil, strings.Fields(strings.ReplaceAll(settings, ",", " "))...))
	return subject{title, sync.OnceValue(func() *loader.Registration {
		registration := must.Get(loader.LoadPrivate(algorithm, values))
		tb.Cleanup(func() { must.OK(tb, registration.Close()) })
		return registration
	})}
}

func subjects(tb testing.TB) []subject {
	all := []subject{{title: "cubic"}, {title: timedCubic}, {title: "bbr"}}
	for _, algorithm := range bpf.Algorithms() {
		all = append(all, ours(tb, algorithm.Name))
	}
	for title := range strings.FieldsSeq(*also) {
		all = append(all, ours(tb, title))
	}
	return all
}

func extraPercent(spent, base usage) float64 {
	return 100 * (float64(spent.instructions)/float64(base.instructions) - 1)
}

func extraPerACK(spent, base usage) float64 {
	return float64(spent.instructions-base.instructions) / float64(spent.acks)
}

// BenchmarkCost/QDISC/WORKLOAD/CC compares with cubic. A run of them all ends with the manual's tables.
func BenchmarkCost(b *testing.B) {
	kerneltest.RequireVirtualTime(b)
	m, all, measured := newMeter(b), subjects(b), results{}
	for _, qdisc := range qdiscs {
		b.Run(qdisc, func(b *testing.B) {
			p := newPath(b, m, qdisc)
			for _, load := range workloads {
				b.Run(load.name, func(b *testing.B) { measured.compare(b, p, qdisc, load, all) })
			}
		})
	}
	if len(measured) == len(qdiscs)*len(workloads)*len(all) {
		measured.print(all)
	}
}

func (r results) compare(b *testing.B, p *path, qdisc string, load workload, all []subject) {
	p.tb = b
	p.measure("cubic", load) // fills the allocators' caches
	base := p.measure("cubic", load)
	for _, s := range all {
		b.Run(s.title, func(b *testing.B) {
			p.tb = b
			spent := p.measure(s.cc(b), load)
			r[cell{qdisc, load.name, s.title}] = comparison{spent, base}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(spent.instructions), "instructions")
			b.ReportMetric(extraPercent(spent, base), "extra-%")
			b.ReportMetric(extraPerACK(spent, base), "extra/ACK")
			b.ReportMetric(float64(spent.acks), "ACKs")
			b.ReportMetric(float64(spent.wakeUps), "wake-ups")
		})
	}
}

//vm:once
func TestTheMeterRepeatsItselfAndSeesPacing(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	p, load := newPath(t, newMeter(t), "fq_codel"), workload{size: 100e3, samples: 5}
	first, second, paced := p.measure("cubic", load), p.measure("cubic", load), p.measure("bbr", load)
	if math.Abs(extraPercent(second, first)) > 3 {
		t.Errorf("cubic took %+v, and then %+v", first, second)
	}
	if paced.wakeUps < first.wakeUps+5 || extraPercent(paced, first) < 10 {
		t.Errorf("cubic took %+v, and bbr %+v", first, paced)
	}
}
