package traffic

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ssctl/internal/testing/must"
	"ssctl/lab/internal/measured"
)

const ms = time.Millisecond

func TestVisitsDependOnTheSeedAlone(t *testing.T) {
	for _, name := range Models() {
		source := Source{Name: name, Visits: 30}
		visits := source.Draw(1, 50e6)
		if !cmp.Equal(visits, source.Draw(1, 50e6)) || cmp.Equal(visits, source.Draw(2, 50e6)) {
			t.Errorf("%s does not follow its seed", name)
		}
		for _, visit := range visits {
			wantPlayable(t, visit.Requests)
		}
	}
}

// wantPlayable checks what the runner relies on.
func wantPlayable(t *testing.T, requests []Request) {
	t.Helper()
	connections := 0
	for i, r := range requests {
		if r.After < Arrival || r.After >= i || r.Connection > connections || r.Bytes <= 0 || r.Pause < 0 {
			t.Fatalf("request %d cannot be made: %+v", i, r)
		}
		connections = max(connections, r.Connection+1)
	}
}

func TestAClientReturnsAndThenItsNeighbourAndAStrangerCome(t *testing.T) {
	visits := (&Source{Name: "web", Visits: 4}).Draw(1, 50e6)
	var got []string
	for i, visit := range visits {
		got = append(got, fmt.Sprint(visit.Prefix, visit.Host, Return(visits, i)))
	}
	if want := []string{"0 0 false", "0 0 true", "0 1 true", "1 0 false"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWebResponsesHaveTheMeasuredSizes(t *testing.T) {
	var sizes []int64
	for _, visit := range (&Source{Name: "web", Visits: 4000}).Draw(1, 1e9) {
		for _, request := range visit.Requests {
			sizes = append(sizes, request.Bytes)
		}
	}
	slices.Sort(sizes)
	if median, p90 := sizes[len(sizes)/2], sizes[len(sizes)*9/10]; median != 15e3 || p90 < 140e3 || p90 > 246e3 {
		t.Errorf("a median of %d bytes, and a 90th percentile of %d", median, p90)
	}
}

func archiveOf(entries ...string) string {
	return `{"log":{"entries":[` + strings.Join(entries, ",") + `]}}`
}

// entryAt takes 100 ms. Later members replace earlier ones.
func entryAt(at int, response, more string) string {
	return fmt.Sprintf(`{"startedDateTime":"2026-01-31T13:00:00.%03d+01:00","time":100,"request":{"url":"https://secret.example/"},"response":{"status":200,%s}%s}`,
		at, response, more)
}

func TestAnEntrysSizeIsWhatCrossedTheNetwork(t *testing.T) {
	for name, c := range map[string]struct {
		response, more string
		want           int64
	}{
		"Firefox 43":                  {`"headersSize":300,"bodySize":5000,"content":{"size":9000}`, ``, 5300},
		"Firefox 153":                 {`"headersSize":100,"bodySize":264,"content":{"size":164}`, ``, 264},
		"Firefox 153, revalidated":    {`"status":304,"headersSize":85,"bodySize":30089,"content":{"size":30004}`, ``, 85},
		"Firefox 153, cached script":  {`"headersSize":0,"bodySize":30311,"content":{"size":0}`, `,"time":0`, 0},
		"firefox 160, by browsertime": {`"headersSize":902,"bodySize":6758,"content":{"size":0,"compression":""}`, ``, 6758},
		"WebPageTest":                 {`"headersSize":857,"bodySize":0,"content":{"size":0}`, `,"_bytesIn":"17283"`, 17283},
		"Firefox, cached":             {`"headersSize":0,"bodySize":-1,"content":{"size":9000}`, `,"time":0`, 0},
		"Safari":                      {`"_transferSize":5400,"bodySize":5000`, `,"_fetchType":"Network Load"`, 5400},
		"Safari, cached":              {`"bodySize":-1,"content":{"size":9000}`, `,"_fetchType":"Disk Cache"`, 0},
		"cached, by the spec":         {`"bodySize":0,"content":{"size":9000}`, ``, 0},
		"only the content":            {`"headersSize":-1,"bodySize":-1,"_transferSize":-1,"content":{"size":9000,"compression":4000}`, ``, 5200},
		"no size at all":              {`"headersSize":null,"bodySize":null,"content":{"size":-1}`, ``, 200},
		"not modified":                {`"status":304,"headersSize":250,"bodySize":0,"content":{"size":9000}`, ``, 250},
		"failed":                      {`"status":0,"bodySize":-1`, ``, 0},
	} {
		// The creator comes last, as in an archive whose keys were sorted otherwise.
		program, version, _ := strings.Cut(strings.Split(name, ",")[0], " ")
		text := fmt.Sprintf(`{"log":{"entries":[%s,%s],"creator":{"name":%q,"version":"%s.0"}}}`, goodEntry, entryAt(1, c.response, c.more), program, version)
		if got := append(must.Get(ReadHAR(strings.NewReader(text))), Request{})[1].Bytes; got != c.want {
			t.Errorf("%s: got %v; want %v", name, got, c.want)
		}
	}
}

func TestWithoutIDsAnArchiveGetsABrowsersConnections(t *testing.T) {
	for version, want := range map[string][]int{"HTTP/1.1": {0, 1, 2, 3, 4, 5, 0, 1, 0}, "HTTP/2": make([]int, 9)} {
		var entries []string
		for _, at := range []int{500, 0, 1, 2, 3, 4, 5, 6, 7} {
			entries = append(entries, entryAt(at, `"bodySize":1000,"httpVersion":"`+version+`"`, `,"connection":"443"`))
		}
		requests := must.Get(ReadHAR(strings.NewReader(archiveOf(entries...))))
		var got []int
		for _, request := range requests {
			got = append(got, request.Connection)
		}
		if last := requests[8]; !slices.Equal(got, want) || last.After != 7 || last.Pause != 393*ms {
			t.Errorf("%s: connections %v, and at last %+v", version, got, last)
		}
	}
}

func TestWebPageTestsSocketsAreItsConnections(t *testing.T) {
	var entries []string
	for _, socket := range []string{`"241"`, `7`, `"241"`} {
		entries = append(entries, entryAt(0, `"bodySize":1000,"httpVersion":"h2"`, `,"_socket":`+socket))
	}
	if r := must.Get(ReadHAR(strings.NewReader(archiveOf(entries...)))); r[1].Connection != 1 || r[2].Connection != 0 {
		t.Errorf("got %+v", r)
	}
}

var (
	goodEntry   = entryAt(0, `"bodySize":1000`, ``)
	badArchives = map[string]string{
		`{"secret":1}`:                                   "lacks log.entries",
		`["secret"]`:                                     "lacks log.entries",
		`{"log":{"entries":"secret"}}`:                   "not a list",
		archiveOf():                                      "none of the archive's 0 entries",
		archiveOf(goodEntry, goodEntry)[:250]:            "cut off after 1 entries",
		archiveOf(goodEntry, "secret"):                   "not valid JSON after 1 entries",
		archiveOf(goodEntry) + "{}":                      "something follows",
		archiveOf(entryAt(0, `"bodySize":"secret"`, ``)): "entry 1: Response.BodySize has the wrong type",
		archiveOf(entryAt(0, `"bodySize":1e30`, ``)):     "entry 1: its response is larger",
		archiveOf(entryAt(0, `"bodySize":1`, `,"startedDateTime":"secret"`)): "entry 1: its startedDateTime",
	}
)

func TestABadArchiveIsRefusedWithoutBeingQuoted(t *testing.T) {
	for text, want := range badArchives {
		_, err := ReadHAR(strings.NewReader(text))
		if !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v; want a refusal with %q", err, want)
		}
	}
}

func TestAnArchiveIsReadWithoutHoldingItsBodies(t *testing.T) {
	withBody := entryAt(0, `"bodySize":1000,"content":{"text":"`+strings.Repeat(`x\"\u00e9`, 1e6)+`"}`, `,"_frames":[`+strings.Repeat(`"]",`, 250e3)+`0]`) + ","
	parts := []io.Reader{strings.NewReader(`{"log":{"entries":[`)}
	for range 2 {
		parts = append(parts, strings.NewReader(withBody))
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	requests, err := ReadHAR(io.MultiReader(append(parts, strings.NewReader(goodEntry+"]}}"))...))
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; err != nil || len(requests) != 3 || allocated > 4e6 {
		t.Errorf("20 MB gave %d requests and %v, and took %d bytes", len(requests), err, allocated)
	}
}

func FuzzSkimmedJSONStaysValid(f *testing.F) {
	f.Add(`{"a":[[[[1,"]"]],{"b":"` + strings.Repeat(`\u00e9x\\`, 300) + `"}]]}`)
	f.Fuzz(func(t *testing.T, text string) {
		if skimmed := must.Get(io.ReadAll(&skimmer{source: strings.NewReader(text)})); json.Valid([]byte(text)) && !json.Valid(skimmed) {
			t.Errorf("got %s", skimmed)
		}
	})
}

func FuzzHAR(f *testing.F) {
	f.Add(archiveOf(goodEntry, goodEntry))
	for text := range badArchives {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		requests, err := ReadHAR(strings.NewReader(text))
		if err != nil && !errors.Is(err, fs.ErrInvalid) {
			t.Fatalf("not a refusal: %v", err)
		}
		wantPlayable(t, requests)
	})
}

func TestRequestsOfOneWaveWaitForTheSameResponse(t *testing.T) {
	var fetches []measured.Fetch
	for _, span := range [][2]int{{0, 50}, {60, 900}, {61, 70}, {80, 90}, {260, 300}, {5000, 5001}} {
		fetches = append(fetches, measured.Fetch{Start: time.Duration(span[0]) * ms, End: time.Duration(span[1]) * ms})
	}
	want := []Request{{After: Arrival}, {Pause: 10 * ms}, {Pause: 11 * ms}, {Pause: 30 * ms}, {After: 3, Pause: 170 * ms}, {After: 1, Pause: time.Second}}
	if diff := cmp.Diff(want, replay(fetches, time.Second)); diff != "" {
		t.Error(diff)
	}
}
