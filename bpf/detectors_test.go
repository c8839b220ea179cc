package bpf

import (
	"math/rand/v2"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
)

// forEachDetector leaves out hystart, whose early exits are the kernel's and so its purpose.
func forEachDetector(t *testing.T, test func(t *testing.T, fresh func() *host)) {
	variants := []string{"search version=2", "rapidstart exit=hystartpp", "rapidstart exit=search"}
	for _, algorithm := range Algorithms() {
		if algorithm.Name != "hystart" {
			variants = append(variants, algorithm.Name)
		}
	}
	for _, variant := range variants {
		words := strings.Fields(variant)
		t.Run(variant, func(t *testing.T) { test(t, func() *host { return load(t, words[0], words[1:]...) }) })
	}
}

// wantToFillThePath checks that the window reaches the BDP in slow start, and in reasonable time.
func (tr *transfer) wantToFillThePath() {
	tr.t.Helper()
	for end := tr.now + 20*uint64(tr.rtt); tr.starting() && tr.SndCwnd < tr.bdp && tr.now < end; {
		tr.next()
	}
	if tr.SndCwnd < tr.bdp {
		tr.t.Fatalf("in phase %s at %d of %d segments", tr.phase(), tr.SndCwnd, tr.bdp)
	}
}

func TestJitterAloneEndsNoSlowStartEarly(t *testing.T) {
	seeds := uint64(30)
	if kerneltest.InVM() {
		seeds = 1
	}
	forEachDetector(t, func(_ *testing.T, fresh func() *host) {
		for seed := range seeds {
			dice := rand.New(rand.NewPCG(seed, 0))
			noise := func() uint64 { return dice.Uint64N(6 * ms) }
			fresh().download(bottleneck{rtt: 80 * ms, bdp: 700, stretch: 2, noise: noise}).wantToFillThePath()
		}
	})
}

func TestAWrongHandshakeRTTEndsNoSlowStartEarly(t *testing.T) {
	forEachDetector(t, func(_ *testing.T, fresh func() *host) {
		for _, handshake := range []uint32{10 * ms, second, 0} {
			tr := fresh().open(handshake).over(bottleneck{rtt: 100 * ms, bdp: 400, stretch: 2})
			tr.write(bulk)
			tr.wantToFillThePath()
		}
	})
}

func TestNoPauseOfTheApplicationIsTakenForAFullPath(t *testing.T) {
	forEachDetector(t, func(_ *testing.T, fresh func() *host) {
		tr := fresh().open(100 * ms).over(bottleneck{rtt: 100 * ms, bdp: 2000, stretch: 8})
		for range 4 {
			for range 3 {
				tr.write(200)
				tr.during(100 * ms)
			}
			for range 10 {
				tr.write(1)
				tr.during(20 * ms)
			}
		}
		tr.wantPhase("slow_start")
	})
}
