package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ssctl/bpf"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/maps/summary"
)

// hook is a stream that tells the test what a running command has just written.
type hook struct {
	strings.Builder
	written func(text string)
}

func (h *hook) Write(text []byte) (int, error) {
	h.Builder.Write(text)
	if h.written != nil {
		h.written(string(text))
	}
	return len(text), nil
}

// observe runs a command that must succeed.
func observe(t *testing.T, h *hosttest.Host, line string) outcome {
	t.Helper()
	got := ssctl(t, append(strings.Fields(line), "--bpffs", h.BPFFS)...)
	if got.status != exitDone {
		t.Fatalf("ssctl %s: %+v", line, got)
	}
	return got
}

// wantLines takes patterns of whole lines, in which a space stands for any number of them.
func wantLines(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(`(?m)^ *` + strings.ReplaceAll(pattern, " ", " +") + `$`).MatchString(text) {
			t.Errorf("no line matches %s in:\n%s", pattern, text)
		}
	}
}

func decoded[T any](t *testing.T, text string) (document T) {
	t.Helper()
	must.OK(t, json.Unmarshal([]byte(text), &document))
	return document
}

func TestStatsShowsCongestionControlsSideBySide(t *testing.T) {
	h := hosttest.New(t)
	a, b, policy := h.Load("classic"), h.Load("search"), kerneltest.Name(t)
	h.LoadPolicy(policy, bpf.Rule{Targets: []bpf.Target{{Name: a, Weight: 1}}})
	h.Lose(a)
	h.Cycle(a, 2)
	h.Connect(a, "::1")

	wantLines(t, observe(t, h, "stats "+a+" "+b).stdout,
		a+` \(classic\) `+b+` \(search\)`, `started 4 0`, `left slow start 1 \(25%\) 0`, `closed in slow start 2 \(50%\) 0`,
		`still in slow start 1 \(25%\) 0`, `loss 1 \(100%\) 0`, `exit_window, segments \d\d / \d\d / \d\d -`,
		`first_recovery 1.45 kB / 1.45 kB / 1.45 kB -`)
	if all := decoded[[]summary.Summary](t, observe(t, h, "stats -o json").stdout); len(all) != 2 {
		t.Errorf("want both algorithms and no policy, got %+v", all)
	}
	if got := decoded[[]summary.Summary](t, observe(t, h, "stats -o json --for 1ms "+a).stdout)[0]; got.Exits["loss"] != 0 || got.InSlowStart != 1 {
		t.Errorf("in a quiet millisecond: %+v", got)
	}
	for _, command := range []string{"stats", "flows", "trace"} {
		if got := ssctl(t, command, policy, "--bpffs", h.BPFFS); got.status != exitUsage || !strings.Contains(got.stderr, "hands flows to other congestion controls") {
			t.Errorf("%s of a policy: %+v", command, got)
		}
	}

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var started []uint64
	frames := &hook{written: func(line string) {
		if started = append(started, decoded[[]summary.Summary](t, line)[0].Totals["flows_started"]); len(started) == 2 {
			interrupt()
		}
		h.Cycle(b, 2)
	}}
	status := run(&env{ctx: ctx, stdout: frames, stderr: new(hook)}, []string{"stats", b, "--watch", "--interval=1ms", "-ojson", "--bpffs", h.BPFFS})
	if status != exitDone || started[0] != 0 || started[1] != 2 {
		t.Errorf("a watch saw %v, and ended with %d", started, status)
	}
}

func TestStatsCountsFromAMarkAndResetsNothing(t *testing.T) {
	h := hosttest.New(t)
	kept, reloaded, file := h.Load("classic"), h.Load("classic"), filepath.Join(t.TempDir(), "mark")
	h.Cycle(kept, 6)
	h.Cycle(reloaded, 6)
	observe(t, h, "stats --mark "+file)
	observe(t, h, "stats --mark "+file+" "+reloaded)
	h.Unload(reloaded)
	h.LoadAs(reloaded, "classic")
	h.Cycle(kept, 4)
	h.Cycle(reloaded, 2)
	wantLines(t, observe(t, h, "stats --since "+file+" "+kept+" "+reloaded).stdout, `started 4 2`)
	wantLines(t, observe(t, h, "stats "+kept).stdout, `started 10`)

	const other = `{"something": "else"}`
	must.OK(t, os.WriteFile(file, []byte(other), 0o600))
	for _, flag := range []string{"--since", "--mark"} {
		if got := ssctl(t, "stats", flag, file, "--bpffs", h.BPFFS); got.status != exitUsage || string(must.Get(os.ReadFile(file))) != other {
			t.Errorf("%s with another file: %+v", flag, got)
		}
	}
}

func TestAWatchSeesNewFlowsAndATraceEndsByItself(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("classic")
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var seen []int
	frames := &hook{written: func(line string) {
		if seen = append(seen, len(decoded[[]flowDocument](t, line))); len(seen) == 3 || strings.Count(line, "\n") != 1 {
			interrupt()
		}
		h.Connect(name, "127.0.0.1")
	}}
	status := run(&env{ctx: ctx, stdout: frames, stderr: new(hook)}, []string{"flows", name, "--watch", "--interval=1ms", "-ojson", "--bpffs", h.BPFFS})
	if status != exitDone || fmt.Sprint(seen) != "[0 1 2]" {
		t.Errorf("a watch saw %v flows, and ended with %d", seen, status)
	}
	wantLines(t, observe(t, h, "trace --for 10ms --event exit").stderr, `0 events shown, 0 dropped.`)
}

func TestFlowsAndTraceShowAnExitAsTextAndJSON(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("hystartpp", "min_rtt_thresh=10s", "max_rtt_thresh=10s")
	trace := func(output string) string {
		stdout, stderr := new(hook), &hook{written: func(note string) {
			if strings.HasPrefix(note, "Tracing") {
				h.Lose(name)
			}
		}}
		status := run(&env{ctx: t.Context(), stdout: stdout, stderr: stderr}, []string{"trace", "--event=exit", "-c1", "-o", output, "--bpffs", h.BPFFS})
		if status != exitDone || !strings.HasSuffix(stderr.String(), "1 event shown, 0 dropped.\n") {
			t.Errorf("got %d and %q", status, stderr.String())
		}
		return stdout.String()
	}
	const ends = `192.0.2.1:\d+ (> )?192.0.2.2:\d+`
	wantLines(t, trace("text"), `[\d:.]+ `+name+` exit `+ends+` phase=recovery reason=loss .* exit_cwnd=\d\d .* min_rtt=\S+s .*_rtt_us=\d+.*`)
	if got := decoded[eventDocument](t, trace("json")); got.Event != "exit" || got.Reason != "loss" || got.CC != name || len(got.Variables) == 0 {
		t.Errorf("got %+v", got)
	}

	h.NameNamespace("a\xff\x1b[2J\n")
	idle := h.Connect(name, "127.0.0.1").LocalAddr().String()
	wantLines(t, observe(t, h, "flows -v").stdout, `CC NETNS .* VARIABLES`,
		name+` \d+ `+ends+` avoidance .* 250kB 1.45kB loss \d\d .*_rtt_us=\d+.*`,
		name+` "a\\xff\\x1b\[2J\\n" `+idle+` \S+ waiting - 10 - .*`)
	wantLines(t, observe(t, h, "flows -n 1").stderr, `These are the busiest 1 of 3 flows.`)
	for filter, want := range map[string]int{
		"": 3, "--phase waiting,css": 1, "--address 192.0.2.0/24": 2, "--address [::ffff:127.0.0.1]": 1, "--port 1": 0,
		"--address 127.0.0.1 --port " + strings.TrimPrefix(idle, "127.0.0.1"): 1, fmt.Sprint("--netns ", h.Inode()): 1,
	} {
		if got := decoded[[]flowDocument](t, observe(t, h, "flows -o json "+filter).stdout); len(got) != want {
			t.Errorf("%s: got %+v, want %d", filter, got, want)
		}
	}
}

func TestObservingRefusesBadInputAndAcceptsAnEmptyHost(t *testing.T) {
	empty := t.TempDir()
	for line, want := range map[string]string{
		"stats hystartpp":              "run 'ssctl load hystartpp'",
		"flows hystartpp":              "run 'ssctl load hystartpp'",
		"trace hystartpp":              "run 'ssctl load hystartpp'",
		"stats --watch --interval 0s":  "above 0",
		"flows --limit -1":             "above 0",
		"flows --address 192.0.2.1:80": "a port with --port",
		"flows --port 65536":           "1 to 65535",
		"flows --phase slowstart":      `did you mean "slow_start"?`,
		"flows --netns /dev/null":      "no network namespace",
		"trace --event exits":          `did you mean "exit"?`,
	} {
		if got := ssctl(t, append(strings.Fields(line), "--bpffs", empty)...); got.status != exitUsage || got.stdout != "" || !strings.Contains(got.stderr, want) {
			t.Errorf("ssctl %s: got %+v, want status 2 and %q", line, got, want)
		}
	}
	for _, command := range []string{"stats", "flows"} {
		got := ssctl(t, command, "-o", "json", "--bpffs", empty)
		if list := decoded[[]struct{}](t, got.stdout); got.status != exitDone || list == nil || len(list) > 0 {
			t.Errorf("ssctl %s: %+v", command, got)
		}
	}
}
