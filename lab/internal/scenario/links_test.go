package scenario

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ssctl/lab/emulator"
)

func TestLinkKeysReachThePathAndItsDescription(t *testing.T) {
	got := choose(t, flags{
		"rate": "10mbit", "rate_step": "0mbit at 1s, 50mbit at 1.5s", "buffer": "20 packets", "mtu": "1000", "shaper": "30kB",
		"codel": "5ms for 200ms", "cross": "2mbit for 200ms at 300ms", "data_batch": "4ms",
	})[0]
	want := emulator.Path{
		Rate: 10e6, RTT: 50 * ms, MTU: 1000, Buffer: 20e3, BufferPackets: 20, Shaper: 30e3, DataBatch: 4 * ms,
		Steps: []emulator.Step{{At: time.Second}, {At: 1500 * ms, Rate: 50e6}},
		CoDel: emulator.CoDel{Target: 5 * ms, Interval: 200 * ms}, Cross: []emulator.Cross{{Rate: 2e6, For: 200 * ms, At: 300 * ms}},
	}
	if diff := cmp.Diff(want, got.Path); diff != "" || got.PeakRate() != 50e6 {
		t.Errorf("a peak of %d, and (-want +got):\n%s", got.PeakRate(), diff)
	}
	for _, phrase := range []string{"50 Mbit/s from 1.5 s", "20-packet", "shaped with a 30 kB", "CoDel at 5 ms for 200 ms", "data every 4 ms", "2 Mbit/s of cross traffic for"} {
		if !strings.Contains(got.String(), phrase) {
			t.Errorf("%q lacks %q", got.String(), phrase)
		}
	}
}

func TestALinkThatCannotWorkIsRefused(t *testing.T) {
	mahimahi := save(t, "trace", rateFile)
	for want, given := range map[string]flags{
		`lacks the word "at"`:      {"rate_step": "50mbit"},
		"list them in order":       {"rate_step": "5mbit at 2s,9mbit at 1s"},
		"stops the path for ever":  {"rate_step": "0mbit at 2s"},
		"with its changes of rate": {"rate_step": "10kbit at 10ms"},
		"a trace sets the rate":    {"rate_step": "5mbit at 2s", "rate_trace": mahimahi},
		"a shaper needs a rate":    {"shaper": "30kB", "rate_trace": mahimahi},
		"must hold a packet":       {"shaper": "1kB"},
		"a policer drops":          {"shaper": "30kB", "policer": "30kB"},
		"no queue for CoDel":       {"codel": "5ms", "policer": "30kB"},
		`lacks the word "for"`:     {"cross": "5mbit at 1s"},
		"not a whole number":       {"buffer": "1.5packets"},
	} {
		wantRefusal(t, refusal(given), want)
	}
}

func TestATraceOfTimesAndRatesReadsTheSameInEverySpelling(t *testing.T) {
	want := emulator.Path{
		Rate: 25e6, RTT: 50 * ms, Buffer: 156250, StepPeriod: 2500 * ms,
		Steps: []emulator.Step{{Rate: 25e6}, {At: 500 * ms}, {At: 1500 * ms, Rate: 50e6}},
	}
	for _, text := range []string{
		"0,25\n0.5,0\n1.5,50\n",
		"# a drive\n0  25.0\n\n.5 0 # a tunnel\n1.5 5e1",
		"0 s 25 Mbit/s\n500ms 0mbit\n1.5s 6.25 MB/s\n",
		"time,rate\n1700000000.25,25\n1700000000.75,0\n1700000001.75,50\n",
		"time_ms\trate_kbps\n0\t25000\n500\t0\n1500\t50000\n",
		"A drive to work;\nTime (s);Throughput (Mbit/s);\n0;25;\n0,5;0;\n;;\n1,5;50,0;\n",
		"# time_ms rate_kbps\n0 25000\n500 0\n1500 50000\n",
		"place,rate,cell,time,note\n,25,,0\ntunnel,0,7,0.5,\"dark, long\"\nbridge,50,8,1.5,\n",
		"TIME_MS,RATE_MBPS\n0,25\n500,0\n1500,50\n",
		"time;rate\n0.000;25.000\n0.500;0.000\n1.500;50.000\n",
		"note,place,time,rate\n\"a;b\",x|y,0,25\nc#d,,0.5,0\n,,1.5,50\n",
		"Rate [bps] Time [ms]\n25000000 0\n0 500\n50000000 1500\n",
		`"time","Mbps"` + "\n" + `"0","25"` + "\n" + `"0,5","0"` + "\n" + `"1.5", "50"`,
	} {
		for how, saved := range asSaved(text) {
			if diff := cmp.Diff(want, choose(t, flags{"rate_trace": save(t, "trace", saved)})[0].Path); diff != "" {
				t.Errorf("%q, %s:\n%s", text, how, diff)
			}
		}
	}
}

func TestABadTraceOfTimesAndRatesIsRefusedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"0,10\n":                                 "at least two rows",
		"0,10\n1\n":                              `line 2: "1" lacks a time or a rate`,
		"0,10,3\n":                               "has more than 2 columns",
		"time,rate\n0,\n1,5\n":                   `line 2: "0," lacks`,
		"time ms rate kbps\n0 1\n1 5\n":          "line 1: the heading",
		"0,10\n1,#N/A\n":                         "line 2",
		"0,10\n#REF!,5\n2,5\n":                   "line 2",
		"0,10\n1,-5\n":                           "line 2",
		"0;10\n1;1,500\n":                        "line 2: the comma",
		"time_s;rate_kbps\n0;20.500\n1;30.000\n": "line 2: the point",
		"0,10\n2,5\n1,5\n":                       "line 3: 1 is no later",
		"0,10\n5000,5\n":                         "line 2: 5000 is more than",
		"0,10000000\n1,5\n":                      "line 1: 10000000 is above the limit",
		"0,0\n1,0\n":                             "the trace averages 0",
		"time,bytes\n0,10\n1,20\n":               "line 1: the heading",
	} {
		wantRefusal(t, refusal(flags{"rate_trace": save(t, "trace", text)}), want)
	}
}

// Garbage for each row would double the memory that a trace at the limit takes.
func TestARowOfBareNumbersAllocatesNothing(t *testing.T) {
	for _, row := range []string{"%d,10\n", "%d.25;7.5\n", "%d\t10\n", "%d  10\n"} {
		var text strings.Builder
		for i := range 3000 {
			fmt.Fprintf(&text, row, i)
		}
		allocations := testing.AllocsPerRun(1, func() {
			if err := setRateTable(new(emulator.Path), text.String()); err != nil {
				t.Error(err)
			}
		})
		if allocations > 100 {
			t.Errorf("3000 rows like %q take %.0f allocations", row, allocations)
		}
	}
}
