package main

import (
	"bytes"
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
)

// sheet collects what one section measures and says.
type sheet struct {
	*options
	section
	ctx context.Context

	text            strings.Builder
	outcomes        map[string]outcome // by experiment
	standings       []standing
	commands        []string
	runs, disturbed int
}

func algorithms() (names ccs) {
	for _, algorithm := range bpf.Algorithms() {
		names = append(names, algorithm.Name)
	}
	return names
}

// reportingSeed decides the paths, visits and luck of the published figures. Nothing is to be tuned on it.
const reportingSeed = 20261222

// huntingSeed does the same for the hunts. Once their findings have led to a change, it needs a new value.
const huntingSeed = 20270104

// named puts the candidate in glide's place.
func (o *options) named(list []string) (names ccs) {
	for _, cc := range list {
		// A candidate that is there already runs once. A hunt may name one congestion control twice.
		if cc = strings.Replace(cc, glide, o.candidate, 1); !slices.Contains(names, cc) || cc == cubic {
			names = append(names, cc)
		}
	}
	return names
}

var (
	drawnPaths = regexp.MustCompile(`measured:\d+`)
	drawnCases = regexp.MustCompile(`--hunt \d+`)
)

// arguments returns the very command that the page prints.
func (s *sheet) arguments(e experiment, more ...string) []string {
	seed := reportingSeed
	if drawnCases.MatchString(e.flags) {
		seed = huntingSeed
	}
	if s.quick {
		e.runs, seed = min(e.runs, 1), 1
		e.flags = drawnCases.ReplaceAllString(drawnPaths.ReplaceAllString(e.flags, "measured:4"), "--hunt 10")
	}
	if s.cases > 0 {
		e.flags = drawnCases.ReplaceAllString(e.flags, fmt.Sprint("--hunt ", s.cases))
	}
	args := []string{"bench", "--cc", strings.Join(s.named(e.ccs), ",")}
	for word := range strings.FieldsSeq(e.flags) {
		args = append(args, strings.ReplaceAll(word, "_", " "))
	}
	if args = append(args, more...); e.runs > 0 {
		args = append(args, "--runs", strconv.Itoa(e.runs))
	}
	return append(args, "--seed", strconv.Itoa(seed))
}

// unprinted are the flags that every command has. An empty bpffs keeps the parameters of what is loaded out of the results.
var unprinted = []string{"--parallel", "64", "--bpffs", "/nonexistent", "-o", "json"}

func (s *sheet) output(printed, program string, args ...string) ([]byte, error) {
	s.commands = append(s.commands, printed)
	fmt.Fprintln(os.Stderr, printed)
	command := exec.CommandContext(s.ctx, program, args...)
	command.Stderr = os.Stderr
	command.Cancel = func() error { return command.Process.Signal(unix.SIGTERM) }
	return command.Output()
}

func (s *sheet) runPlain(e experiment) (outcome, error) { return s.bench(e) }

func (s *sheet) bench(e experiment, more ...string) (outcome, error) {
	args := s.arguments(e, more...)
	all := slices.Concat(args, unprinted)
	if s.name == "core" || s.name == "plots" { // these draw pictures
		all = append(all, "--samples")
	}
	output, err := s.output(commandLine(args), s.ssctl, all...)
	if err != nil {
		return outcome{}, err
	}
	return s.decode(output)
}

func (s *sheet) decode(output []byte) (outcome, error) {
	var c lab.Comparison
	err := json.Unmarshal(output, &c)
	for _, result := range c.Results {
		s.runs, s.disturbed = s.runs+len(result.Runs), s.disturbed+result.Disturbed
	}
	return outcome{Comparison: &c}, err
}

func (s *sheet) runHunt(e experiment) (outcome, error) {
	o, args := outcome{&lab.Comparison{}, &lab.Findings{}}, s.arguments(e)
	output, err := s.output(commandLine(args), s.ssctl, append(args, unprinted...)...)
	if err == nil {
		err = json.Unmarshal(output, o.hunt)
	}
	s.runs, s.disturbed = s.runs+o.hunt.Runs, s.disturbed+o.hunt.Disturbed
	return o, err
}

// runInVirtualTime measures the checkout's code, on a CPU that is as fast as the links need.
func (s *sheet) runInVirtualTime(e experiment) (outcome, error) {
	const mark = "result: "
	vm, command := strings.Fields("run ./test/vm -kernel 6.12 -virtual-time -speed 8 -timeout 1h -exec"), commandLine(s.arguments(e))
	inGuest := command + " -o json >/tmp/out 2>/tmp/log && sed 's/^/" + mark + "/' /tmp/out || { cat /tmp/log; false; }"
	output, err := s.output("go "+strings.Join(vm, " ")+" '"+command+"'", "go", append(vm, inGuest)...)
	if err != nil {
		return outcome{}, fmt.Errorf("%w\n%s", err, output)
	}
	var text []byte
	for line := range bytes.Lines(output) {
		_, result, _ := bytes.Cut(line, []byte(mark))
		text = append(text, result...)
	}
	return s.decode(text)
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
