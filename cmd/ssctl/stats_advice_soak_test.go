//go:build soak

package main

import (
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

// transfers sends over a link of its own each time, and returns the medians of seconds and resent bytes.
func (c *configured) transfers(cc string, path emulator.Path, bytes int64) (seconds, resent float64) {
	const flows = 14
	times, losses := make([]float64, flows), make([]float64, flows)
	var group errgroup.Group
	for i := range flows {
		link := hosttest.NewLink(c.t, path)
		must.OK(c.t, link.EnlargeBuffers())
		group.Go(func() error {
			conn, err := link.Dial(c.t.Context(), emulator.Flow{CC: c.expand(cc)})
			if err != nil {
				return err
			}
			defer conn.Close()
			began := time.Now()
			err = conn.Send(c.t.Context(), bytes)
			times[i], losses[i] = time.Since(began).Seconds(), float64(must.Get(conn.Info()).Bytes_retrans)
			return err
		})
	}
	must.OK(c.t, group.Wait())
	slices.Sort(times)
	slices.Sort(losses)
	return times[flows/2], losses[flows/2]
}

func TestSoakFollowingTheAdviceOfStatsHelps(t *testing.T) {
	const ms = time.Millisecond
	roomy := func(change func(*emulator.Path)) emulator.Path {
		path := emulator.Path{Rate: 30e6, RTT: 80 * ms, Buffer: 4e6}
		change(&path)
		return path
	}
	spiked := roomy(func(p *emulator.Path) { p.Spikes = []emulator.Spike{{At: 200 * ms, For: 200 * ms, Add: 40 * ms}} })
	small := emulator.Path{Rate: 10e6, RTT: 60 * ms, Buffer: 75e3}
	for name, c := range map[string]struct {
		algorithm string
		path      emulator.Path
		bytes     int64
		want      advice
		// useless is what the advice says would not help.
		useless []string
	}{
		"a stray loss":           {"hystartpp", roomy(func(p *emulator.Path) { p.Drop = []int{15} }), 3e6, advice{Set: "avoidance=bbr"}, nil},
		"a spike":                {"hystart", spiked, 4e6, advice{Algorithm: "glide"}, nil},
		"hystartpp's overshoot":  {"hystartpp", small, 1.5e6, advice{Algorithm: "glide"}, []string{"css_rounds=2", "css_growth_divisor=8"}},
		"search's overshoot":     {"search", small, 1.5e6, advice{Algorithm: "glide"}, nil},
		"rapidstart's overshoot": {"rapidstart", small, 1.5e6, advice{Algorithm: "glide"}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			h := newConfigured(t)
			h.expect("", "load "+c.algorithm+" --as $a")
			seconds, resent := h.transfers("$a", c.path, c.bytes)
			got := decodeOutput[[]statsDocument](h, "", "stats $a")[0].Advice
			if got.Set != c.want.Set || got.Algorithm != c.want.Algorithm {
				t.Fatal(h.expect("", "stats $a"))
			}
			advised := "$a"
			if got.Set != "" {
				h.expect("", "set $a "+got.Set)
			} else {
				advised = "$b"
				h.expect("", "load "+got.Algorithm+" --as $b")
			}
			nowSeconds, nowResent := h.transfers(advised, c.path, c.bytes)
			t.Logf("%s: %.2f s and %.0f bytes resent became %.2f s and %.0f", got.Text, seconds, resent, nowSeconds, nowResent)
			if faster, cleaner := nowSeconds < 0.9*seconds, nowResent < resent/2 && nowSeconds < 1.05*seconds; !faster && !cleaner {
				t.Error("that is no help")
			}
			for _, set := range c.useless {
				h.expect("", "reset $a")
				h.expect("", "set $a "+set)
				if _, still := h.transfers("$a", c.path, c.bytes); still < resent/2 {
					t.Errorf("%s does help: %.0f bytes resent", set, still)
				}
			}
		})
	}
}
