package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

const briefBench = "bench --rate 10mbit --rtt 20ms --size 50kB --runs 1 --cc "

func TestBenchWritesJSONAndAReport(t *testing.T) {
	kerneltest.Require(t)
	page := filepath.Join(t.TempDir(), "report.html")
	got := ssctl(t, append(strings.Fields(briefBench+"reno,hystartpp:css_rounds=2 -o json --report"), page)...)
	var document struct {
		Results []struct {
			Path, CC string
			Seconds  struct{ Median float64 }
		}
	}
	if err := json.Unmarshal([]byte(got.stdout), &document); err != nil || got.status != exitDone || len(document.Results) != 2 {
		t.Fatalf("got %+v, %v", got, err)
	}
	// The bytes alone take 40 ms.
	if r := document.Results[1]; r.Path != "custom" || r.CC != "hystartpp:css_rounds=2" || r.Seconds.Median < 0.04 || strings.Contains(got.stdout, `"samples"`) {
		t.Errorf("got %s", got.stdout)
	}
	// The legend has such a line too.
	if curves := strings.Count(string(must.Get(os.ReadFile(page))), `<polyline class="window"`); curves != 3 {
		t.Errorf("the report has %d window curves", curves)
	}
}

func TestBenchRefusesBadInputAtOnce(t *testing.T) {
	for line, want := range map[string]string{
		"--rate 100":                      `--rate: "100" has no unit`,
		"--path leoo":                     `did you mean "leo"?`,
		"--cc hystart++":                  `did you mean "hystartpp"?`,
		"--report /nonexistent/page.html": "no such file",
		"--rtt 10ms --rtt 20ms":           "--rtt is given twice",
		"--traffic web --traffic api":     "--traffic is given twice",
		"--cc cubic:initcwnd=0":           "not a number of segments",
		"--cc glide:pacing=on:pacing=off": "pacing is given twice",
		"--report .":                      "is a directory",
		"--report=":                       "cannot write",
	} {
		got := ssctl(t, strings.Fields("bench "+line)...)
		if got.status != exitUsage || got.stdout != "" || !strings.Contains(got.stderr, want) {
			t.Errorf("%s: got %+v, want status 2 and %q", line, got, want)
		}
	}
}

func TestTheDemoShowsACountedExitAndKeepsTheDefault(t *testing.T) {
	bpffs, name := kerneltest.BPFFS(t), kerneltest.Name(t)
	t.Cleanup(func() { ssctl(t, "--bpffs", bpffs, "unload", name) })
	const hostDefault = "/proc/sys/net/ipv4/tcp_congestion_control"
	before := string(must.Get(os.ReadFile(hostDefault)))

	demo := exec.CommandContext(t.Context(), "../../scripts/demo", kerneltest.Binary(t), "--bpffs", bpffs)
	demo.Env = append(os.Environ(), "SSCTL_DEMO_NAME="+name)
	output, err := demo.CombinedOutput()
	_, stats, _ := strings.Cut(string(output), "has counted")
	if err != nil || !regexp.MustCompile(`(?m)^\s*(plateau|loss|timeout)\s+[1-9]`).MatchString(stats) || !strings.Contains(stats, "try "+name) {
		t.Errorf("%v:\n%s", err, output)
	}
	if after := string(must.Get(os.ReadFile(hostDefault))); after != before {
		t.Errorf("the default went from %q to %q", before, after)
	}
}
