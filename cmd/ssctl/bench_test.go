package main

import (
	"bytes"
	"encoding/binary"
	"encoding/csv"
	"encoding/json"
	"html"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"
	"mvdan.cc/sh/v3/shell"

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

func TestBenchGivesEveryFlowsSamplesAndPackets(t *testing.T) {
	kerneltest.Require(t)
	requests := filepath.Join(t.TempDir(), "requests.csv")
	must.OK(t, os.WriteFile(requests, []byte("200kB,0,a\n200kB,0,b\n200kB,0,c\n"), 0o600))
	for _, flags := range []string{"--size 200kB --flows 3", "--visits 1 --traffic " + requests} {
		dir := t.TempDir()
		got := ssctl(t, strings.Fields("bench --rate 50mbit --rtt 20ms --runs 1 --cc hystartpp --samples-csv "+dir+"/flows.csv --pcap "+dir+" "+flags)...)
		if got.status != exitDone {
			t.Fatalf("%s: got %+v", flags, got)
		}
		rows := must.Get(csv.NewReader(bytes.NewReader(must.Get(os.ReadFile(dir + "/flows.csv")))).ReadAll())
		starting := map[string]int{} // by port, the bytes on the wire of the flows that were seen in slow start
		for _, row := range rows[1:] {
			if row[slices.Index(rows[0], "phase")] == "slow_start" && row[len(row)-1] != "" {
				starting[row[slices.Index(rows[0], "port")]] = 0
			}
		}
		captures := must.Get(filepath.Glob(dir + "/*.pcap"))
		if len(captures) != 1 || len(starting) != 3 || !strings.HasPrefix(rows[0][len(rows[0])-1], "variable.") {
			t.Fatalf("%s: the captures %q, the flows %v and the columns %q", flags, captures, starting, rows[0])
		}
		reader := must.Get(pcapgo.NewReader(bytes.NewReader(must.Get(os.ReadFile(captures[0])))))
		sent := map[string]int{}
		for ip, info, err := reader.ReadPacketData(); err == nil; ip, info, err = reader.ReadPacketData() {
			sent[strconv.Itoa(int(binary.BigEndian.Uint16(ip[20:])))] += info.Length
		}
		for port := range starting {
			if sent[port] < 200e3 {
				t.Errorf("%s: port %s sent %d bytes", flags, port, sent[port])
			}
		}
	}
}

func TestAHuntFindsATinyFirstWindowAndItsCommandRuns(t *testing.T) {
	kerneltest.Require(t)
	page := filepath.Join(t.TempDir(), "report.html")
	// This takes one round trip, or four. The seed's one trouble changes neither.
	got := ssctl(t, strings.Fields("bench --hunt 1 --seed 5 --cc reno,reno:initcwnd=1 --rate 50mbit --rtt 60ms --responses 14kB -o json --report "+page)...)
	var found struct {
		Harmed []struct{ Command, Harm string }
	}
	if err := json.Unmarshal([]byte(got.stdout), &found); err != nil || len(found.Harmed) != 1 || found.Harmed[0].Harm != "time" {
		t.Fatalf("got %+v, %v", got, err)
	}
	command := found.Harmed[0].Command
	if !strings.Contains(got.stderr, "Found: "+command) {
		t.Errorf("the progress lacks the finding: %s", got.stderr)
	}
	if text := string(must.Get(os.ReadFile(page))); strings.Count(text, `<polyline class="window"`) != 3 || !strings.Contains(html.UnescapeString(text), command) {
		t.Error("the report lacks a flow or the command")
	}
	if got := ssctl(t, must.Get(shell.Fields(command, nil))[1:]...); got.status != exitDone || !strings.Contains(got.stdout, "less time than reno:initcwnd=1") {
		t.Errorf("%s: got %+v", command, got)
	}
}

func TestBenchRefusesBadInputAtOnce(t *testing.T) {
	for line, want := range map[string]string{
		"--rate 100":                       `--rate: "100" has no unit`,
		"--path leoo":                      `did you mean "leo"?`,
		"--cc hystart++":                   `did you mean "hystartpp"?`,
		"--report /nonexistent/page.html":  "no such file",
		"--rtt 10ms --rtt 20ms":            "--rtt is given twice",
		"--traffic web --traffic api":      "--traffic is given twice",
		"--cc cubic:initcwnd=0":            "not a number of segments",
		"--cc glide:pacing=on:pacing=off":  "pacing is given twice",
		"--samples-csv .":                  "is a directory",
		"--pcap /dev/null/captures":        "cannot write captures",
		"--hunt 0 --cc reno,reno":          "0 cases are outside",
		"--hunt 5 --cc reno":               "takes two congestion controls",
		"--hunt 5 --cc reno,reno --runs 2": "--runs does not go with --hunt",
		"--hunt 5 --cc reno,reno --rtt 5":  "has no unit",
		"--hunt 5 --harm-time 10":          "has no unit",
		"--hunt 5 --harm-resends 20":       "like 2x+20",
		"--harm-time 5%":                   "belongs to a hunt",
		"--cc oracle:initcwnd=5":           "takes no parameters",
		"--report .":                       "is a directory",
		"--report=":                        "cannot write",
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
