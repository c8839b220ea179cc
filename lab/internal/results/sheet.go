package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/lab"
	"ssctl/lab/internal/runner"
)

// sheet collects what one section measures and says.
type sheet struct {
	*options
	section
	ctx context.Context

	text            strings.Builder
	goals           []goal
	commands        []string
	runs, disturbed int
}

func algorithms() (names []string) {
	for _, algorithm := range bpf.Algorithms() {
		names = append(names, algorithm.Name)
	}
	return names
}

var peers = []string{"cubic", "bbr"}

func everyCC() []string { return slices.Concat(peers, algorithms()) }
func mainCCs() []string { return slices.Concat(peers, withoutControls()) }

// withoutControls returns the algorithms that someone might deploy.
func withoutControls() []string {
	return slices.DeleteFunc(runner.DefaultCCs(), func(name string) bool { return slices.Contains(peers, name) })
}

// reportingSeed decides the paths, visits and luck of the published figures. Nothing is to be tuned on it.
const reportingSeed = 20261222

// draw returns how many of the wanted paths to draw.
func (s *sheet) draw(paths int) int {
	if s.quick {
		return 4
	}
	return paths
}

// pathsIn returns the flag for one of this program's path files.
func pathsIn(name string) string { return "--path lab/internal/results/paths/" + name + ".yaml" }

// bench runs the very command that the page prints. The words of flags are split at spaces; more are not.
func (s *sheet) bench(ccs []string, runs int, flags string, more ...string) (outcome, error) {
	seed := reportingSeed
	if s.quick {
		runs, seed = 1, 1
	}
	args := slices.Concat([]string{"bench", "--cc", strings.Join(ccs, ",")}, strings.Fields(flags), more, []string{"--runs", strconv.Itoa(runs), "--seed", strconv.Itoa(seed)})
	s.commands = append(s.commands, commandLine(args))
	fmt.Fprintln(os.Stderr, commandLine(args))

	// An empty bpffs keeps the parameters of what is loaded out of the results.
	command := exec.CommandContext(s.ctx, s.ssctl, append(args, "--parallel", "64", "--bpffs", "/nonexistent", "-o", "json", "--samples")...)
	command.Stderr = os.Stderr
	command.Cancel = func() error { return command.Process.Signal(unix.SIGTERM) }
	output, err := command.Output()
	if err != nil {
		return outcome{}, err
	}
	var c lab.Comparison
	if err := json.Unmarshal(output, &c); err != nil {
		return outcome{}, err
	}
	for _, result := range c.Results {
		s.runs, s.disturbed = s.runs+len(result.Runs), s.disturbed+result.Disturbed
	}
	return outcome{&c}, nil
}

func commandLine(args []string) string {
	words := []string{"ssctl"}
	for _, arg := range args {
		if strings.HasSuffix(arg, rateSuffix) || strings.HasSuffix(arg, delaySuffix) {
			arg = filepath.Base(arg)
		}
		if strings.Contains(arg, " ") {
			arg = "'" + arg + "'"
		}
		words = append(words, arg)
	}
	return strings.Join(words, " ")
}

func (s *sheet) say(format string, args ...any) { fmt.Fprintf(&s.text, format+"\n\n", args...) }

func (s *sheet) show(t table) { s.text.WriteString(t.String() + "\n") }

func (s *sheet) method() string {
	text := machine() + "."
	if s.runs > 0 {
		text += fmt.Sprintf(" The machine disturbed %d of %d runs.", s.disturbed, s.runs)
	}
	return text + "\n\n```text\n" + strings.Join(s.commands, "\n") + "\n```"
}

func machine() string {
	find := func(file, pattern string) string {
		text, _ := os.ReadFile(file)
		if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
			return string(match[1])
		}
		return ""
	}
	return fmt.Sprintf("Linux %s on %d CPUs (%s)", find("/proc/sys/kernel/osrelease", `^([\d.]+)`), runtime.NumCPU(),
		cmp.Or(find("/proc/cpuinfo", `model name\s*: (.*)`), runtime.GOARCH))
}
