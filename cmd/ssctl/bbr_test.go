package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
	"ssctl/maps/summary"
)

// fillPath has $a send enough to fill a path before a loss, and returns what the flow then runs.
// The first response ends with its recovery, so the hand-over comes with the second.
func (c *configured) fillPath() string {
	conn := c.Send(c.Link(150), c.expand("$a"), 400_000)
	defer conn.Close()
	c.SendMore(conn, 1000)
	return kerneltest.Running(conn.Sender)
}

func (c *configured) wantOneHandOver(full, refused uint64) {
	c.t.Helper()
	s := decodeOutput[[]summary.Summary](c, "", "stats $a")[0]
	if s.Totals["handed_over"] != 1 || s.Totals["handed_over_full"] != full || s.Failures["handover_refused"] != refused {
		c.t.Errorf("got %v and %v", s.Totals, s.Failures)
	}
}

func (c *configured) wantBBR(want loader.BBRState) {
	c.t.Helper()
	if got := decodeOutput[statusDocument](c, "", "status").Loaded[0]; got.BBR != want {
		c.t.Errorf("got %+v, want %q", got, want)
	}
}

func TestStatsShowsHandOversAndWhereItsFiguresEnd(t *testing.T) {
	c := newConfigured(t)
	c.expect("", "load classic --as $a")
	c.wantBBR("")
	if got := c.run("", "set $a avoidance=bbr"); got.status != exitDone || got.stderr != "" {
		t.Fatalf("got %+v", got)
	}
	c.wantBBR(loader.BBRSeeded)
	c.Connect(c.expand("$a"), "127.0.0.1")
	if got := c.fillPath(); got != "bbr" {
		t.Fatalf("the flow runs %s", got)
	}
	c.wantOneHandOver(1, 0)
	stats := c.expect("", "stats", "handed over to BBR 1 (50%) on a full path 1 (100%)", ", before BBR")
	// Which one depends on what the trains have shown by the hand-over, and so on the machine's load.
	if !regexp.MustCompile(`Verdicts\s+(overshoot|on.time|unknown) +1 \(100%\)`).MatchString(stats) {
		t.Errorf("the exit from a full path has no fitting verdict in\n%s", stats)
	}
	if !c.notes("", "stats", "only until BBR takes it") {
		t.Error("stats does not say what is missing")
	}
}

// The command sees the kernel's own types without a field that only version 1 has.
func TestAnotherVersionOfBBRStartsUnseededAndStatusSaysSo(t *testing.T) {
	c := newConfigured(t)
	c.expect("", "load classic --as $b --set avoidance=bbr --dry-run") // This loads the module, if it is one.
	types, doctored := "/sys/kernel/btf/tcp_bbr", filepath.Join(t.TempDir(), "types")
	if _, err := os.Stat(types); err != nil {
		types = "/sys/kernel/btf/vmlinux"
	}
	must.OK(t, os.WriteFile(doctored, bytes.ReplaceAll(must.Get(os.ReadFile(types)), []byte("lt_use_bw\x00"), []byte("something\x00")), 0o600))
	wantThere := func(line, part string) {
		t.Helper()
		args := []string{"--mount", "sh", "-c", `mount --bind "$1" "$2" && shift 2 && exec "$@"`, "sh", doctored, types, kerneltest.Binary(t), "--bpffs", c.BPFFS}
		c.NS.Do(t, func() {
			output, err := exec.CommandContext(t.Context(), "unshare", append(args, strings.Fields(c.expand(line))...)...).CombinedOutput()
			if err != nil || !strings.Contains(string(output), part) {
				t.Errorf("ssctl %s: %v, want %q in\n%s", line, err, part, output)
			}
		})
	}
	const why = "leaves BBR unseeded, so that it repeats its start-up, because the kernel's BBR is not version 1"
	wantThere("load classic --as $a --set avoidance=bbr", why)
	wantThere("status", why)
	wantThere("status", "bbr-unseeded")
	wantThere("status -o json", `"bbr": "unseeded"`)
	wantThere("upgrade", "is up to date")
	if got := c.fillPath(); got != "bbr" {
		t.Errorf("the flow runs %s", got)
	}
	c.wantOneHandOver(0, 0)

	c.expect("", "status", "cannot seed it; run 'ssctl upgrade $a'")
	c.expect("", "load classic --as $a --dry-run", "Would upgrade $a.")
	c.expect("congestion_controls: [{name: $a, algorithm: classic, parameters: {avoidance: bbr}}]", "apply -f -", "upgrade $a")
	c.wantBBR(loader.BBRSeeded)
}

func TestTryChoosesBBRWhereThatIsTheDefault(t *testing.T) {
	c := newConfigured(t)
	c.expect("", "load classic --as $b --set avoidance=bbr --dry-run") // This loads the module, if it is one.
	c.NS.SetSysctl(t, defaultKey, "bbr")
	c.expect("", "try glide"+ownNames, "bbr")
	c.expect("", "status", "$a glide ready try 0 0 avoidance=bbr")
}
