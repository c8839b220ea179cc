//go:build vm

//vm:virtualtime
//vm:once

package runner

import (
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
	"ssctl/lab/internal/traffic"
)

// recorded has round trips of 100 ms, beside which its bytes take little time.
func recorded(more flags, requests ...traffic.Request) scenario.Scenario {
	given := flags{"rate": "100mbit", "rtt": "100ms", "traffic": "web", "visits": "1"}
	maps.Copy(given, more)
	s := choose(given)[0]
	s.Traffic.Name, s.Traffic.Recorded = "recording", requests
	return s
}

func roundTrips(visit outcome.Visit) (counts []float64) {
	for _, response := range visit.Responses {
		counts = append(counts, math.Round(response.Seconds*10))
	}
	return counts
}

func TestTuningSavesTheRoundTripsThatItShould(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	// 25 segments fit in a window of 32, but not in one of 10.
	requests := []traffic.Request{{After: traffic.Arrival, Bytes: 36e3}, {Pause: time.Second, Bytes: 36e3}}
	for _, c := range []struct {
		cc, ipv6 string
		want     []float64
	}{
		{"reno", "off", []float64{2, 2}},
		{"reno:initcwnd=32", "off", []float64{1, 1}},
		{"reno:initcwnd=32", "on", []float64{1, 1}},
		{"reno:slow_start_after_idle=off", "off", []float64{2, 1}},
	} {
		visit := must.Get(Measure(t.Context(), recorded(flags{"ipv6": c.ipv6}, requests...), c.cc)).Visits[0]
		// The handshake and the certificate take one each, and the pause does not count.
		if got := roundTrips(visit); !slices.Equal(got, c.want) || !near(visit.Seconds, (2+c.want[0]+c.want[1])/10) {
			t.Errorf("%+v: %v round trips, and %v s in all", c, got, visit.Seconds)
		}
	}
	transfer := choose(flags{"rtt": "100ms", "size": "36kB"})[0]
	if run := must.Get(Measure(t.Context(), transfer, "reno:initcwnd=32")); !near(run.LimitRatio, 1) {
		t.Errorf("a bare transfer took %v of its limit", run.LimitRatio)
	}
}

func TestRequestsOverlapAsTheirConnectionsAllow(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	first := traffic.Request{After: traffic.Arrival, Bytes: 1000}
	for want, second := range map[float64]traffic.Request{
		0.4:  first,
		0.3:  {After: traffic.Arrival, Pipelined: true, Bytes: 1000},
		0.35: {Connection: 1, After: traffic.Arrival, Pause: 50 * ms, Bytes: 1000},
		0.6:  {Connection: 1, Bytes: 1000},
	} {
		if run := must.Get(Measure(t.Context(), recorded(nil, first, second), "reno")); !near(run.Seconds, want) || !near(run.LimitRatio, 1) {
			t.Errorf("%+v: %v s, and %v of the limit; want %v s", second, run.Seconds, run.LimitRatio, want)
		}
	}
}

func TestAPathCanShrinkBetweenVisitsAndBetweenResponses(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	s := recorded(flags{"visits": "2", "repeat_rate": "1mbit", "drop": "5"}, traffic.Request{After: traffic.Arrival, Bytes: 14480})
	run := must.Get(Measure(t.Context(), s, "reno"))
	// Ten segments take 120 ms at the lower rate.
	if first, again := run.Visits[0], run.Visits[1]; first.RetransmittedBytes != 1448 || again.RetransmittedBytes != 0 || !again.Return ||
		!near(again.Responses[0].Seconds, 0.22) || !near(again.Responses[0].LimitRatio, 1) {
		t.Errorf("got %+v", run.Visits)
	}
	// Only a connection that kept its window overflows the buffer.
	for reuse, overflows := range map[string]bool{"on": true, "off": false} {
		s = choose(flags{"rtt": "100ms", "size": "36kB", "repeat_rate": "5mbit", "repeat_buffer": "24kB", "reuse": reuse})[0]
		if run = must.Get(Measure(t.Context(), s, "reno")); (run.RetransmittedBytes > 0) != overflows {
			t.Errorf("reuse %s: %d bytes resent", reuse, run.RetransmittedBytes)
		}
	}
}

func TestWhatAServerLearnsLastsForOnePrefixAndOneRun(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	s := recorded(flags{"visits": "4", "rate": "20mbit", "buffer": "4bdp"}, traffic.Request{After: traffic.Arrival, Bytes: 700e3})
	c := must.Get(Compare(t.Context(), Plan{Scenarios: []scenario.Scenario{s}, CCs: []string{"hystartpp:resume=on"}, Runs: 2}))
	cold := c.Results[0].Runs[0].Visits[0].Seconds
	for _, run := range c.Results[0].Runs {
		if v := run.Visits; !near(v[0].Seconds, cold) || v[1].Seconds > 0.92*cold || !near(v[3].Seconds, cold) {
			t.Errorf("the first visit took %v s, the return %v s and the stranger %v s; want %v s but for the return", v[0].Seconds, v[1].Seconds, v[3].Seconds, cold)
		}
	}
}

func TestABusyServersClientsHaveTheirOwnPathsAndShareWhatTheyShould(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	run := func(cc string, given flags, bytes int64) []outcome.Visit {
		maps.Copy(given, flags{"rate": "100mbit", "buffer": "4bdp", "traffic": "web", "visits": "1"})
		s := choose(given)[0]
		for i := range s.Clients {
			s.Clients[i].Traffic.Name, s.Clients[i].Traffic.Recorded = "recording", []traffic.Request{{After: traffic.Arrival, Bytes: bytes}}
		}
		return must.Get(Measure(t.Context(), s, cc)).Visits
	}
	if v := run("reno", flags{"busy": "one-address", "rtt": "400ms,100ms,200ms"}, 1000); !near(v[0].Seconds, 1.2) || !near(v[1].Seconds, 0.3) || !near(v[2].Seconds, 0.6) {
		t.Errorf("got %+v", v)
	}
	// Each response alone would take 0.4 s of the uplink, and the second client comes after 0.5 s.
	if v := run("reno", flags{"busy": "prefixes", "rtt": "10ms,11ms", "uplink": "2mbit"}, 96e3); v[0].Responses[0].Seconds < 0.4 || v[1].Responses[0].Seconds < 0.4 {
		t.Errorf("the uplink held nothing back: %+v", v)
	}
	// The second client can resume from the first one's record only if it has its address.
	second := func(busy string) float64 {
		return run("hystartpp:resume=on", flags{"busy": busy, "rtt": "40ms,41ms"}, 500e3)[1].Seconds
	}
	if apart, together := second("prefixes"), second("one-address"); together > 0.95*apart {
		t.Errorf("the second client took %v s with its own prefix, and %v s with the first one's address", apart, together)
	}
}
