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

const usualQdisc = "fq_codel"

var workloads = []workload{
	{name: "1kB", title: "1 kB", size: 1e3, samples: 7},
	{name: "15kB", title: "15 kB", size: 15e3, samples: 7},
	{name: "200kB", title: "200 kB", size: 200e3, samples: 9},
	{name: "1200kB", title: "1.2 MB", size: 1200e3, samples: 11},
	// Which segments a full queue drops is a matter of microseconds, so no workload fills it.
	{name: "loss", title: "200 kB with a loss", size: 200e3, loseSegment: 50, samples: 9},
	{name: "application", title: "Held back by the application", size: 30e3, unmeasured: 10, samples: 9},
	{name: "buffer", title: "Held back by a buffer", size: 600e3, unmeasured: 4, receiveBuffer: 32 << 10, samples: 7},
	{name: "avoidance", title: "After start-up", size: 600e3, unmeasured: 4, receiveBuffer: 32 << 10, loseSegment: 100, samples: 7},
}

var (
	also   = flag.String("also", "", "measure these too, such as 'glide:pacing=off search:drain=on,pacing=off'")
	qdisc  = flag.String("qdisc", usualQdisc, "the server's queue, such as fq; only the figures of the usual one are kept")
	accept = flag.Bool("accept", false, "accept the figures, even those that have got worse")
	hooks  = flag.Bool("hooks", false, "show the calls and instructions of each BPF program")
)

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

// BenchmarkCost/WORKLOAD/CC compares with cubic. A run of them all ends with the manual's tables.
func BenchmarkCost(b *testing.B) {
	kerneltest.RequireVirtualTime(b)
	m, all, measured := newMeter(b), subjects(b), results{}
	p := newPath(b, m, *qdisc)
	for _, load := range workloads {
		b.Run(load.name, func(b *testing.B) { measured.compare(b, p, load, all) })
	}
	if len(measured) == len(workloads)*len(all) && *qdisc == usualQdisc {
		measured.print(all)
	}
	if *accept {
		printAccepted()
	}
	if worse {
		b.Error("some figures differ from the accepted ones for the worse; 'make cost ACCEPT=1' accepts them")
	}
}

func (r results) compare(b *testing.B, p *path, load workload, all []subject) {
	p.tb = b
	base := p.measure("cubic", load)
	for _, s := range all {
		b.Run(s.title, func(b *testing.B) {
			p.tb = b
			c, cc := comparison{spent: base, base: base}, s.cc(b)
			if cc != "cubic" {
				c.spent = p.measure(cc, load)
			}
			if cc != s.title {
				c.inside, c.profiledACKs = p.profile(cc, load)
			}
			r[cell{load.name, s.title}] = c
			c.report(b)
			// Only ssctl's own figures are held. BBR's differ from run to run, since it draws its phase at random.
			if !strings.Contains(s.title, ":") && cc != s.title && *qdisc == usualQdisc {
				hold(b, load.name+"/"+s.title, c.figures())
			}
		})
	}
}

//vm:once
func TestTheMeterRepeatsItselfAndSeesPacingAndPrograms(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	p, load := newPath(t, newMeter(t), usualQdisc), workload{size: 60e3, samples: 5}
	first, second, paced := p.measure("cubic", load), p.measure("cubic", load), p.measure("bbr", load)
	if math.Abs(extraPercent(second, first)) > 0.5 {
		t.Errorf("cubic took %+v, and then %+v", first, second)
	}
	if paced.wakeUps < first.wakeUps+5 || extraPercent(paced, first) < 5 {
		t.Errorf("cubic took %+v, and bbr %+v", first, paced)
	}

	// This one sends what cubic sends, so what it adds is its programs and the way into them.
	cc := ours(t, "hystart").cc(t)
	c := comparison{spent: p.measure(cc, load), base: first}
	if c.inside, c.profiledACKs = p.profile(cc, load); math.Abs(c.extraPerACK()-c.bpfPerACK()) > 300 || c.bpfPerACK() < 30 {
		t.Errorf("hystart adds %.0f instructions to an ACK, and its programs take %.0f", c.extraPerACK(), c.bpfPerACK())
	}
}
