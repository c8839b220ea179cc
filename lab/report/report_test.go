package report

import (
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"strings"
	"testing"

	"ssctl/internal/testing/must"
	"ssctl/lab"
	"ssctl/lab/internal/plot"
)

type entry struct {
	cc            string
	ratio, resent float64
}

func comparison(path string, entries ...entry) *lab.Comparison {
	c := &lab.Comparison{Paths: []lab.PathInfo{{Name: path, Description: path, RTTSeconds: 0.05, BDPSegments: 100, BufferSegments: 50}}}
	for _, e := range entries {
		run := lab.Run{
			Seconds: e.ratio, Exit: &lab.Exit{Seconds: 0.5, Reason: "loss", Window: 200, WindowBDP: 2, Timing: lab.AfterLoss},
			Phases:  []lab.Phase{{Name: "slow_start"}, {Seconds: 0.5, Name: "avoidance"}},
			Samples: []lab.Sample{{Window: 10}, {Seconds: 0.5, Window: 200, InFlight: 190}, {Seconds: e.ratio, Window: 140, Retransmitted: uint32(e.resent)}},
		}
		c.Results = append(c.Results, lab.Result{
			Path: path, CC: e.cc, Runs: []lab.Run{run},
			Seconds: lab.Stat{Median: e.ratio}, LimitRatio: lab.Stat{Median: e.ratio}, RetransmittedSegments: lab.Stat{Median: e.resent},
		})
		c.Summary = append(c.Summary, lab.Summary{CC: e.cc, LimitRatio: e.ratio, RetransmittedSegments: e.resent})
	}
	return c
}

func TestDoubtfulRunsAreMarkedAndNamed(t *testing.T) {
	c := comparison("p", entry{"a", 2, 0}, entry{"b", 2, 0})
	c.Results[0].Disturbed, c.Results[0].Runs[0].Disturbed, c.Results[1].Runs[0].BufferLimit = 1, true, "send"
	warnings, rows := strings.Join(Warnings(c), "\n"), PathTable(c, "p").Rows
	if !strings.Contains(warnings, "fell behind in runs of a on p,") || !strings.Contains(warnings, "tcp_wmem) held back b on p.") ||
		rows[0][1] != "2 s?" || rows[1][1] != "2 s" {
		t.Errorf("got %q and %q", warnings, rows)
	}
}

func render(t *testing.T, c *lab.Comparison) string {
	t.Helper()
	var page strings.Builder
	must.OK(t, WriteHTML(&page, c))
	return page.String()
}

func TestThePageStandsAloneAndMarksWhatHappened(t *testing.T) {
	page := render(t, comparison("p", entry{"a", 2, 7}))
	if outside := regexp.MustCompile(`https?:|src=|url\(|@import|<link|<script|href="[^#]`).FindString(page); outside != "" {
		t.Errorf("the page has %q", outside)
	}
	for _, want := range []string{"<title>7 retransmitted</title>", "<title>avoidance, from 0.5 s</title>", "exit at 2.00 BDP (loss)", "an emulated path"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
}

func TestNamesStayText(t *testing.T) {
	const name = `"><img x='1'>&`
	c := comparison(name, entry{name, 2, 7})
	if page := render(t, c); strings.Contains(page, "<img") || !strings.Contains(page, "&lt;img") {
		t.Error("a name became markup, or went missing")
	}
	picture := xml.NewDecoder(strings.NewReader(plot.Row(name, plot.Flows(c.Paths[0], c.Results)).File()))
	for {
		token, err := picture.Token()
		if errors.Is(err, io.EOF) {
			return
		}
		if start, ok := token.(xml.StartElement); err != nil || ok && start.Name.Local == "img" {
			t.Fatalf("the picture has %v, %v", token, err)
		}
	}
}

func TestARunWithoutSamplesOrLengthIsStillDrawn(t *testing.T) {
	c := comparison("p", entry{"a", 2, 0}, entry{"b", 2, 0})
	c.Results[0].Runs[0], c.Results[1].Runs[0].Samples = lab.Run{Seconds: 60, Unfinished: true}, []lab.Sample{{}}
	if page := render(t, c); strings.Contains(page, "NaN") || strings.Contains(page, "Inf") || !strings.Contains(page, "given up after 60 s") {
		t.Error(page)
	}
}
