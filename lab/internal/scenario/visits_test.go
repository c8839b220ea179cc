package scenario

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ssctl/internal/testing/must"
	"ssctl/lab/internal/traffic"
)

func TestMeasuredPathsFollowTheirTables(t *testing.T) {
	for selector, want := range map[string]struct{ mbit, ms float64 }{"measured:1000": {28, 34}, "measured:1000:br": {71.7, 15.5}} {
		var rates, rtts []float64
		for _, s := range choose(t, flags{"traffic": "web"}, selector) {
			rates, rtts = append(rates, float64(s.Path.Rate)/1e6), append(rtts, s.Path.RTT.Seconds()*1e3)
			if !s.StockBuffers || s.Path.Buffer < 48e3 {
				t.Errorf("%s: %s", s.Name, &s)
			}
		}
		slices.Sort(rates)
		slices.Sort(rtts)
		if math.Abs(rates[500]/want.mbit-1) > 0.15 || math.Abs(rtts[500]/want.ms-1) > 0.15 || rates[20] > 2 {
			t.Errorf("%s: medians of %v Mbit/s and %v ms, and %v Mbit/s at the 2nd percentile", selector, rates[500], rtts[500], rates[20])
		}
	}
	for alone, among := range map[string]string{"measured-17": "measured:20", "measured-17:NA": "measured:20:NA"} {
		if diff := cmp.Diff(choose(t, nil, alone)[0], choose(t, nil, among)[16]); diff != "" {
			t.Errorf("%s:\n%s", alone, diff)
		}
	}
}

func TestEveryKindOfTrafficFitsEveryMeasuredPath(t *testing.T) {
	for _, kind := range traffic.Models() {
		for _, s := range choose(t, flags{"traffic": kind}, "measured:300") {
			if s.Limit(0) > 2*time.Minute {
				t.Errorf("%s takes at least %v", &s, s.Limit(0))
			}
		}
	}
}

func TestBadTrafficIsRefusedWithItsCause(t *testing.T) {
	for want, given := range map[string]flags{
		`did you mean "web"?`:   {"traffic": "wep"},
		"cannot read gone.har":  {"traffic": "gone.har"},
		"the traffic is empty":  {"traffic": ""},
		"brings its own sizes":  {"traffic": "web", "size": "1MB"},
		"leave out flows":       {"traffic": "web", "flows": "2"},
		"set traffic too":       {"visits": "2"},
		"no HTTP archive":       {"traffic": save(t, "packed.har", "PK\x03\x04")},
		"longer than the limit": {"traffic": save(t, "big.csv", "9GB,0")},
	} {
		wantRefusal(t, refusal(given), want)
	}
	for selector, want := range map[string]string{"measured": "like measured:20", "measured:5:XX": `the country "XX"`, "measured:BR": "not a whole number"} {
		wantRefusal(t, refusal(nil, selector), want)
	}
}

func TestRecordingsReadTheSameHoweverTheyWereSaved(t *testing.T) {
	for name, want := range map[string][]traffic.Request{
		"requests.csv": {{After: -1, Bytes: 15000}, {Pause: 900 * ms, Bytes: 200000}, {Connection: 1, After: 1, Pause: 12500 * time.Microsecond, Bytes: 4500}},
		"chrome.har":   {{After: -1, Pipelined: true, Bytes: 20000}, {Pause: 30 * ms, Pipelined: true, Bytes: 50000}, {Connection: 1, Pause: 40 * ms, Bytes: 300}},
	} {
		for how, text := range asSaved(string(must.Get(os.ReadFile("testdata/" + name)))) {
			if how == "comments" && name == "chrome.har" {
				continue
			}
			s := choose(t, flags{"traffic": save(t, "secret"+name, text)})[0]
			if diff := cmp.Diff(want, s.Traffic.Recorded); diff != "" || strings.Contains(s.String(), "secret") {
				t.Errorf("%s, %s, described as %q:\n%s", name, how, &s, diff)
			}
		}
	}
}

func TestATableOfSizesReadsTheSameInEverySpelling(t *testing.T) {
	want := []traffic.Request{{After: -1, Bytes: 1500}, {Pause: 500 * ms, Bytes: 2e6}}
	for _, text := range []string{
		"1500\n2MB,500ms\n",
		"1.5 kB 0\n2 MB 0.5 s\n",
		"Our requests\nPause (s);Size (kB)\n;1,5\n0,5;2000\n",
		"url,type,size,pause\n\"https://a.example/#a;b|c\",\"text/html; charset=utf-8\",1500,0\n\"two\n\"\"lines\"\"\",,2MB,0.5s\n",
		"url,size,pause\nhttps://a.example/1#a;b|c,1500,0\norder # 3 of 5\",2MB,0.5s\n",
		"size,note,pause\n1500,#1,0\n2MB,see #2,0.5s\n",
		"request,body_bytes_sent,wait_ms\n/a,1500,0\n/b,2000000,500\nTotal,2001500,500\nAverage:,1000750,250\n",
		"BODY_BYTES_SENT\tBYTES_SENT\tPAUSE_S\n\t1500\t0\n1999800\t2000000\t0.5\n",
		"url,method,response size,think_ms\nhttps://a.example/,GET,1500,0\nhttps://b.example/,GET,2000000,500\n",
	} {
		got, err := parseSizeTable(text)
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%q: %v\n%s", text, err, diff)
		}
	}
}

func TestAResponseWithoutABodyStillHasItsHeaders(t *testing.T) {
	for _, r := range must.Get(parseSizeTable("bytes,status_text\n-,Not Modified\n0,Not Modified\n")) {
		if r.Bytes != traffic.UsualHeaders {
			t.Errorf("got %+v", r)
		}
	}
}

func TestABadTableOfSizesIsRefusedWithItsLineAndNoURL(t *testing.T) {
	for text, want := range map[string]string{
		"size,pause\n":                        "no requests",
		"1500,200\n":                          `line 1: the pause "200" has no unit`,
		"1kB,0\n15.000,0\n":                   "line 2: the point",
		"1kB,0\n\"15,000\",0\n":               "line 2: the comma",
		"size_bytes;pause_ms\n15.000;0\n":     "line 2: the point",
		"1kB,#DIV/0!,a\n":                     "line 1: its pause",
		"url,size\na,1\nTotal,1\nb,2\n":       "line 4: requests follow line 3",
		"size,url\n1,a\n2,\"secret\n3,c\n":    "line 3: a quote opens",
		"1kB#a,2s\n":                          "line 1",
		"size_kB;pause_ms\n15;1.500\n":        "line 2: the point",
		"1kB,0\nhttps://secret.example/,1s\n": "line 2: its size",
		"1kB,https://secret.example/\n":       "line 1: its pause",
		"https://secret.example/,GET\n1kB\n":  "line 1: the heading names no size",
		"request_bytes,response_bytes\n1,2\n": "columns 1 and 2",
		"size_bytes,pause_ms\n15,000,20\n":    "line 2: it has more than 2 columns",
	} {
		err := refusal(flags{"traffic": save(t, "sizes.csv", text)})
		if wantRefusal(t, err, want); strings.Contains(fmt.Sprint(err), "secret") {
			t.Errorf("%v gives a URL away", err)
		}
	}
}

func TestStandardInputGivesPathsOrTrafficButNotBoth(t *testing.T) {
	paths, err := Select(strings.NewReader(officeFile), []string{"-"}, nil, 1)
	if err != nil || len(paths) != 2 {
		t.Errorf("got %v, %v", paths, err)
	}
	paths, err = Select(strings.NewReader("7kB,0"), []string{"quick"}, flags{"traffic": "-"}, 1)
	if err != nil || paths[3].Traffic.Recorded[0].Bytes != 7000 {
		t.Errorf("got %v, %v", paths, err)
	}
	_, err = Select(strings.NewReader(officeFile), []string{"-"}, flags{"traffic": "-"}, 1)
	wantRefusal(t, err, "only one file")
}
