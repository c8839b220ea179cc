package scenario

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/traffic"
)

const (
	officeFile = "büro:\n  rate: 50mbit\n  rtt: 20ms\n  drop: [3, 4]\n  ipv6: on\nbusy: {like: büro, rivals: 2}\n"
	rateFile   = "0\n2\n2\n4\n"
	delayFile  = "12\n10.5\n30\n"
)

func packed(text string) string {
	var file bytes.Buffer
	w := must.Get(gzip.NewWriterLevel(&file, gzip.BestSpeed))
	must.Get(w.Write([]byte(text)))
	must.Get(0, w.Close())
	return file.String()
}

// asSaved returns the text as different editors and people would save it.
func asSaved(text string) map[string]string {
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		return must.Get(unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n")))
	}
	return map[string]string{
		"clean":           text,
		"gzip":            packed(text),
		"gzip of UTF-16":  packed(utf16(unicode.LittleEndian, unicode.UseBOM)),
		"BOM":             "\ufeff" + text,
		"CRLF":            strings.ReplaceAll(text, "\n", "\r\n"),
		"CR":              strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE":        utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":        utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 unmarked": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"blank lines":     "\n" + strings.ReplaceAll(text, "\n", "\n  \n"),
		"comments":        "# ours\n" + strings.ReplaceAll(text, "\n", " # measured\n"),
		"trailing space":  strings.ReplaceAll(text, "\n", " \t\n"),
		"no last newline": strings.TrimSpace(text),
	}
}

func TestAPathFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	office := Scenario{Name: "büro", Size: 4e6, IPv6: true, RivalLead: 2 * time.Second,
		Path: emulator.Path{Rate: 50e6, RTT: 20 * ms, Buffer: 125e3, Drop: []int{3, 4}}}
	busy := office
	busy.Name, busy.Rivals = "busy", 2
	for how, text := range asSaved(officeFile) {
		got, err := Select(nil, []string{save(t, "paths.yaml", text)}, nil, 1)
		if diff := cmp.Diff([]Scenario{office, busy}, got); diff != "" {
			t.Errorf("%s: %v\n%s", how, err, diff)
		}
	}
}

func TestTracesReadTheSameHoweverTheyWereSaved(t *testing.T) {
	want := emulator.Path{
		Rate: 12e6, RTT: 21 * ms, Buffer: 31500,
		RateTrace: []time.Duration{0, 2 * ms, 2 * ms, 4 * ms}, DelayTrace: []time.Duration{1500 * time.Microsecond, 0, 19500 * time.Microsecond},
	}
	delays := asSaved(delayFile)
	for how, rates := range asSaved(rateFile) {
		got := choose(t, flags{"rate_trace": save(t, "rate", rates), "delay_trace": save(t, "delay", delays[how])})
		if diff := cmp.Diff(want, got[0].Path); diff != "" {
			t.Errorf("%s:\n%s", how, diff)
		}
	}
}

func TestATraceMayComeFromASpreadsheet(t *testing.T) {
	got, err := parseMilliseconds("\"12\"\n13,\n\"14\";\n", longestDelay, false)
	if want := []time.Duration{12 * ms, 13 * ms, 14 * ms}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestADelayTracesHeadingGivesItsUnit(t *testing.T) {
	for _, text := range []string{"delay\n12\n13", "DELAY_MS\n12\n13", "\"One-way delay (us)\"\n12000\n13000", "rtt_s\n0.024\n0.026"} {
		if got := choose(t, flags{"delay_trace": save(t, "delay", text)})[0].Path; got.RTT != 24*ms || !slices.Equal(got.DelayTrace, []time.Duration{0, ms}) {
			t.Errorf("%q: %v and %v", text, got.RTT, got.DelayTrace)
		}
	}
	for text, want := range map[string]string{"time,delay_ms\n0,12": "line 1", "12\ndelay\n13": "line 2", "size\n12": "line 1", packed("12\n13\n")[:20]: "gzip cannot be unpacked"} {
		wantRefusal(t, refusal(flags{"delay_trace": save(t, "delay", text)}), want)
	}
}

func TestATraceIsFoundBesideItsPathFile(t *testing.T) {
	file := save(t, "paths.yaml", "train: {rate_trace: train.mahi, rtt: 60ms}")
	must.OK(t, os.WriteFile(filepath.Join(filepath.Dir(file), "train.mahi"), []byte(rateFile), 0o600))
	if got := choose(t, nil, file)[0].Path.Rate; got != 12e6 {
		t.Errorf("the rate is %d", got)
	}
}

var badPathFiles = map[string]string{
	"# nothing\n":                             "has no paths",
	"rate: 10mbit\nrtt: 5ms\n":                "line 1: expected a path's name",
	"- a\n":                                   "line 1: expected a path's name",
	"a:\n  rate: 10mbit\n  rtt: 5\n":          `line 3: rtt: "5" has no unit`,
	"a:\n  rate: 10mbit\n  rt: 5ms\n":         `line 3: unknown key "rt"; did you mean "rtt"?`,
	"a:\n  rate: 10mbit\n  rate: 20mbit\n":    "line 3",
	"a:\n  rate: 10mbit\n  rtt:\n":            "line 3: rtt: expected a plain value",
	"a:\n\trate: 10mbit\n":                    "line 2",
	"a: {like: clean}\nb: {rate: 1mbit}\n":    `line 2: path "b" needs a rate, an rtt`,
	"a: {like: clean}\nb: {like: b}\n":        `line 2: like: unknown path "b"`,
	"a: {like: clean}\n---\na: {like: leo}\n": "line 3",
	"a: {like: clean}\nb\xe9: {like: a}\n":    "line 2 is neither UTF-8 nor UTF-16",
	"\"a\\e[2J\": {like: clean}\n":            "line 1: a path's name cannot",
	strings.Repeat("#", 100_001):              "larger than the limit",
}

func TestABadPathFileIsRefusedWithItsLine(t *testing.T) {
	for text, want := range badPathFiles {
		wantRefusal(t, refusal(nil, save(t, "paths.yaml", text)), want)
	}
}

var badRateTraces = map[string]string{
	"# nothing\n":     "empty",
	"time\n1\n":       `line 1: "time" is not a number`,
	"1\n\n2,5\n":      `line 3: "2,5" is not a number`,
	"1\n#DIV/0!\n3\n": `line 2: "#DIV/0!" is not a number`,
	"1\nNaN\n":        "line 2",
	"1\n0x10\n":       "line 2",
	"1\n-2\n":         "line 2",
	"5\n4\n":          "line 2: 4 is earlier",
	"1\n1e300\n":      "line 2: 1e300 is above the limit",
	"0\n0\n":          "less than 1 ms",
	"1\n3000000\n":    "outside the limits",
}

func TestABadTraceIsRefusedWithItsLine(t *testing.T) {
	for text, want := range badRateTraces {
		wantRefusal(t, refusal(flags{"rate_trace": save(t, "trace", text)}), want)
	}
}

func FuzzPathFile(f *testing.F) {
	f.Add(officeFile)
	f.Add(string(must.Get(builtInFiles.ReadFile("sets/senders.yaml"))))
	for text := range badPathFiles {
		f.Add(text[:min(len(text), 100)])
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "trace") || strings.Contains(text, "traffic") {
			return // it would name a file of the fuzzer's choosing
		}
		scenarios, err := Select(nil, []string{save(t, "paths.yaml", text)}, nil, 1)
		if err != nil && !errors.Is(err, fs.ErrInvalid) {
			t.Fatalf("not a refusal: %v", err)
		}
		for _, s := range scenarios {
			if s.Limit(0) <= 0 || s.Path.Buffer < 0 {
				t.Errorf("%s cannot be run", &s)
			}
		}
	})
}

func FuzzRateTrace(f *testing.F) {
	f.Add(rateFile)
	for text := range badRateTraces {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := parseRateTrace(text)
		if err != nil {
			wantRefusal(t, err, "")
			return
		}
		path := emulator.Path{RateTrace: trace}
		if lap := path.SendTime(0, int64(len(trace))*1500); !slices.IsSorted(trace) || lap != trace[len(trace)-1] {
			t.Errorf("a lap of %v takes %v", trace, lap)
		}
	})
}

func FuzzTables(f *testing.F) {
	f.Add("url;size_kB;pause_ms\n\"a;\n#b\";1,5;20 # c\nTotal;2\n")
	f.Add("Time (s)  Rate [kbps]\n0 s 20.500\n1.5 30\n")
	f.Add("rtt_us\n12000\n")
	f.Fuzz(func(t *testing.T, text string) {
		requests, err := parseSizeTable(text)
		if err == nil && slices.ContainsFunc(requests, func(r traffic.Request) bool { return r.Bytes <= 0 || r.Pause < 0 }) {
			t.Errorf("%+v cannot be asked for", requests)
		}
		for _, read := range []traceReader{readRateTrace, readDelayTrace} {
			var s Scenario
			if apply, err := read(text); err != nil {
				wantRefusal(t, err, "")
			} else if apply(&s); s.Path.RTT < 0 || s.Path.Rate < leastRate && len(s.Path.DelayTrace) == 0 {
				t.Errorf("%+v cannot be run", s.Path)
			}
		}
	})
}
