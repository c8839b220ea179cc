//go:build vm

//vm:virtualtime
//vm:once

package field_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/lab/emulator"
)

const (
	kB   = 1000
	MB   = 1000 * kB
	mbit = 1_000_000
)

// link has a buffer of some BDPs.
func link(mbits int64, rtt time.Duration, buffer float64) emulator.Path {
	path := emulator.Path{Rate: mbits * mbit, RTT: rtt}
	path.Buffer = int64(buffer * float64(path.BDP()))
	return path
}

// figures are what a workload cost, by name. Less is better.
type figures map[string]float64

// contest runs a workload with one of the kernel's congestion controls, and then with each of ours.
type contest struct {
	peer     string
	ours     []string
	workload func(s *subject, variant string) figures
	// most is the limit for a figure, given the peer's.
	most func(figure string, peers float64) float64
}

func (c contest) run(t *testing.T, variants []string) {
	kerneltest.RequireVirtualTime(t)
	var peers sync.Map
	each(t, crossed(c.ours, variants), func(a *attempt, pair string) {
		words, variant := split(pair)
		if _, ok := peers.Load(variant); !ok {
			peers.Store(variant, c.workload(a.subject(c.peer), variant))
		}
		stored, _ := peers.Load(variant)
		theirs, _ := stored.(figures)
		ours := c.workload(a.subject(words), variant)
		var all, missed []string
		for _, figure := range keys(ours) {
			all = append(all, fmt.Sprintf("%s %.4g against %.4g", figure, ours[figure], theirs[figure]))
			if ours[figure] > c.most(figure, theirs[figure]) {
				missed = append(missed, all[len(all)-1])
			}
		}
		a.Log(strings.Join(all, "; "))
		a.want(len(missed) == 0, "worse than %s: %s", c.peer, strings.Join(missed, "; "))
	})
}

func times(factor float64) func(string, float64) float64 {
	return func(_ string, peers float64) float64 { return factor * peers }
}

// notMuchWorse is the bound for paths on which a fast start can only lose.
func notMuchWorse(figure string, peers float64) float64 {
	if figure == "resent" {
		return 1.25 * peers
	}
	return 1.1 * peers
}

var pacedByDefault = []string{"glide", "hystartpp", "rapidstart", "search"}

// pacers are the algorithms that pace by default, and those that the soak run adds.
func pacers() []string { return widely(pacedByDefault, algorithms()) }

func (f *flow) ms(bytes int64) float64 { return f.send(bytes).Seconds() * 1000 }

func (s *subject) forgetPrefixes() {
	if s.registration != nil {
		get(get(s.registration.Paths()).FlushPrefixes())
	}
}

func TestNoResponseOnACleanPathTakesLongerThanUnderCubic(t *testing.T) {
	paths := map[string]emulator.Path{
		"50 Mbit, 40 ms": link(50, 40*ms, 4), "10 Mbit, 20 ms": link(10, 20*ms, 20),
		"200 Mbit, 10 ms": link(200, 10*ms, 4), "20 Mbit, 150 ms": link(20, 150*ms, 4),
	}
	// The controls differ from CUBIC by a few per cent here, and are held to it on every ACK instead.
	t.Run("4s", func(t *testing.T) { cleanPathContest(t, paths, pacedByDefault, 4*time.Second) })
	t.Run("1s", func(t *testing.T) { cleanPathContest(t, paths, []string{"glide"}, time.Second) })
}

func cleanPathContest(t *testing.T, paths map[string]emulator.Path, ours []string, pause time.Duration) {
	contest{peer: "cubic", ours: ours, most: times(1.02), workload: func(s *subject, variant string) figures {
		b, took := s.over(paths[variant]), figures{}
		for _, size := range widely([]int64{10, 30, 100}, []int64{1, 5, 10, 15, 20, 30, 45, 60, 100, 200, 300}) {
			s.forgetPrefixes()
			f := b.accept(handshake{})
			took[fmt.Sprint(size, " kB cold")] = f.ms(size * kB)
			took[fmt.Sprint(size, " kB back to back")] = f.ms(size*kB) + f.ms(size*kB)
			// Linux halves the window for each RTO of a pause, so after a short one a millisecond of RTO can double it.
			// That matters to all but glide, which keeps its window.
			time.Sleep(pause)
			took[fmt.Sprint(size, " kB after a pause")] = f.ms(size * kB)
			check(f.Close())
		}
		return took
	}}.run(t, widely([]string{"50 Mbit, 40 ms"}, keys(paths)))
}

// The ACKs of a flow that is held back take a fast path, which must notice when the flow wants more.
func TestAFlowThatWasHeldBackForLongGrowsAsSoonAsCubic(t *testing.T) {
	contest{peer: "cubic", ours: pacers(), most: times(1.02), workload: func(s *subject, variant string) figures {
		f := s.over(link(100, 40*ms, 4)).accept(handshake{})
		for range 14 {
			f.send(map[string]int64{"8 segments": 8, "24 segments": 24}[variant] * mss)
		}
		return figures{"ms": f.ms(300 * kB)}
	}}.run(t, widely([]string{"8 segments"}, []string{"8 segments", "24 segments"}))
}

func TestASlowHandshakeThrottlesNoAlgorithm(t *testing.T) {
	kinds := widely([]string{"stalled for 800ms", "deferred for 900ms"},
		[]string{"stalled for 100ms", "stalled for 800ms", "deferred for 200ms", "deferred for 900ms", "deferred for 1500ms"})
	contest{peer: "cubic", ours: pacers(), most: times(1.02), workload: func(s *subject, variant string) figures {
		kind, text, _ := strings.Cut(variant, " for ")
		b, while := s.over(link(50, 20*ms, 4)), get(time.ParseDuration(text))
		took := figures{}
		for _, size := range widely([]int64{30, 100}, []int64{15, 20, 30, 60, 100, 300}) {
			var f *flow
			if s.forgetPrefixes(); kind == "deferred" {
				f = b.accept(handshake{prepareListener: setOption(unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT, 5), wait: while})
			} else {
				b.change(func(p *emulator.Path) { p.Filter = stallSYN(while) })
				f = b.dial()
			}
			s.want(f.info().Min_rtt > uint32(min(while, 400*ms).Microseconds()), "the handshake took only %d µs", f.info().Min_rtt)
			took[fmt.Sprint(size, " kB")] = f.ms(size * kB)
			check(f.Close())
		}
		return took
	}}.run(t, kinds)
}

func stallSYN(while time.Duration) func(emulator.Segment) emulator.Action {
	return func(segment emulator.Segment) (action emulator.Action) {
		if segment.SYN && !segment.FromSender {
			action.Delay = while
		}
		return action
	}
}

func TestGlideFollowsALinkThatSpeedsUp(t *testing.T) {
	scale := widely[int64](2, 10) // Mbit/s before the step
	contest{peer: "cubic", ours: []string{"glide"}, most: times(1.1), workload: func(s *subject, variant string) figures {
		b := s.over(emulator.Path{Rate: scale * mbit, RTT: 80 * ms, Buffer: scale * 50 * kB})
		check(b.EnlargeBuffers())
		f := b.dial()
		defer time.AfterFunc(get(time.ParseDuration(variant)), func() { b.change(func(p *emulator.Path) { p.Rate *= 5 }) }).Stop()
		return figures{"ms": f.ms(scale * MB)}
	}}.run(t, widely([]string{"1s"}, []string{"200ms", "500ms", "1s", "2s", "4s"}))
}

func TestGlideIsNotMuchWorseThanCubicBehindATokenBucket(t *testing.T) {
	buckets := map[string]emulator.Path{
		"policer of 30 kB at 5 Mbit":  {Rate: 5 * mbit, RTT: 40 * ms, Policer: 30 * kB},
		"policer of 30 kB at 7 Mbit":  {Rate: 7 * mbit, RTT: 80 * ms, Policer: 30 * kB},
		"policer of 30 kB at 10 Mbit": {Rate: 10 * mbit, RTT: 40 * ms, Policer: 30 * kB},
		"shaper of 300 kB at 10 Mbit": {Rate: 10 * mbit, RTT: 40 * ms, Shaper: 300 * kB, Buffer: 50 * kB},
	}
	contest{peer: "cubic", ours: []string{"glide"}, most: notMuchWorse, workload: func(s *subject, variant string) figures {
		b, connections, sizes := s.over(buckets[variant]), 5, []int64{70 * kB, 150 * kB}
		if buckets[variant].Shaper > 0 {
			connections, sizes = 1, []int64{1500 * kB}
		}
		// Which round meets the empty bucket is luck, for the peer too. So the client comes three times as a stranger.
		total := figures{}
		for range 3 {
			s.forgetPrefixes()
			for range connections {
				f := b.accept(handshake{})
				for _, size := range sizes {
					total["ms"] += f.ms(size)
				}
				total["resent"] += float64(f.info().Total_retrans)
				check(f.Close())
			}
			time.Sleep(time.Second) // which fills the bucket
		}
		return total
	}}.run(t, keys(buckets))
}

func TestOneEarlyLossCostsGlideLittleMoreTimeThanBBR(t *testing.T) {
	contest{peer: "bbr", ours: []string{"glide"}, most: times(1.25), workload: func(s *subject, variant string) figures {
		path := link(100, 100*ms, 1)
		path.Drop = []int{map[string]int{"the fifth": 5, "the 25th": 25}[variant]}
		return figures{"ms": s.over(path).accept(handshake{}).ms(widely[int64](500*kB, 2*MB))}
	}}.run(t, []string{"the fifth", "the 25th"})
}

func TestASYNProxyDoesNotSlowTheBBRThatTakesOver(t *testing.T) {
	contest{peer: "cubic", ours: []string{"glide avoidance=bbr"}, most: times(1.1), workload: func(s *subject, _ string) figures {
		path := link(5, 80*ms, 1)
		path.SYNProxy = true
		f := s.over(path).accept(handshake{})
		s.want(f.info().Min_rtt < 10_000, "the handshake took %d µs", f.info().Min_rtt)
		return figures{"ms": f.ms(1500 * kB)}
	}}.run(t, []string{"5 Mbit, 80 ms"})
}

func TestOneStallCostsGlideFewerRetransmissionsThanBBR(t *testing.T) {
	scale := widely[int64](2, 5)
	spikes := map[string]emulator.Spike{
		"150 ms at 90 ms": {At: 90 * ms, For: 45 * ms, Add: 150 * ms}, "150 ms at 130 ms": {At: 130 * ms, For: 45 * ms, Add: 150 * ms},
		"60 ms at 90 ms": {At: 90 * ms, For: 45 * ms, Add: 60 * ms}, "100 ms at 170 ms": {At: 170 * ms, For: 20 * ms, Add: 100 * ms},
	}
	contest{peer: "bbr", ours: []string{"glide"}, most: times(1), workload: func(s *subject, variant string) figures {
		path := link(10*scale, 40*ms, 1)
		path.Spikes = []emulator.Spike{spikes[variant]}
		b := s.over(path)
		check(b.EnlargeBuffers())
		f := b.dial()
		f.send(scale * 800 * kB)
		return figures{"resent": float64(f.info().Total_retrans)}
	}}.run(t, widely([]string{"150 ms at 90 ms"}, keys(spikes)))
}

func TestConnectionsThatStartTogetherAreNoSlowerThanCubicsAndLoseLittle(t *testing.T) {
	type crowd struct {
		path  emulator.Path
		flows int
		bytes int64
	}
	crowds := map[string]crowd{
		"six of 200 kB": {link(50, 50*ms, 1), 6, 200 * kB}, "eight of 500 kB": {link(100, 50*ms, 1), 8, 500 * kB},
		"eight of 4 MB": {link(100, 50*ms, 1), 8, 4 * MB},
	}
	most := func(figure string, cubics float64) float64 {
		return map[string]float64{"ms": 1.02 * cubics, "resent": 150}[figure]
	}
	contest{peer: "cubic", ours: []string{"glide"}, most: most, workload: func(s *subject, variant string) figures {
		c := crowds[variant]
		b := s.over(c.path)
		check(b.EnlargeBuffers())
		var flows []*flow
		for range c.flows {
			flows = append(flows, b.dial())
		}
		took, failures := make([]float64, c.flows), make([]string, c.flows)
		var group sync.WaitGroup
		for i, f := range flows {
			group.Go(func() { failures[i] = failureOf(func() { took[i] = f.ms(c.bytes) }) })
		}
		group.Wait()
		s.want(slices.Max(failures) == "", "%s", failures)
		total := figures{"ms": slices.Max(took)}
		for _, f := range flows {
			total["resent"] += float64(f.info().Total_retrans)
		}
		return total
	}}.run(t, widely([]string{"six of 200 kB"}, keys(crowds)))
}

func TestAKeptWindowCostsLittleTimeWhenThePathHasShrunkToATwentieth(t *testing.T) {
	// What the old path held leaves before any ACK can warn, and is lost once.
	most := func(figure string, cubics float64) float64 {
		return map[string]float64{"ms": 1.1 * cubics, "resent": cubics + 1.25*float64(40*mbit/8*40/1000/packet)}[figure]
	}
	contest{peer: "cubic", ours: []string{"glide"}, most: most, workload: func(s *subject, variant string) figures {
		b := s.over(link(40, 40*ms, 1))
		f := b.accept(handshake{})
		f.send(400 * kB)
		b.change(func(p *emulator.Path) { p.Rate, p.Buffer = p.Rate/20, 20*packet })
		time.Sleep(time.Second)
		if variant == "between connections" {
			check(f.Close())
			f = b.accept(handshake{})
		}
		return figures{"ms": f.ms(300 * kB), "resent": float64(f.info().Total_retrans)}
	}}.run(t, []string{"between responses", "between connections"})
}
