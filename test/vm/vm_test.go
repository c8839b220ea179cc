package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ssctl/test/vm/internal/machine"
)

func parse(t *testing.T, source string) ([]testFunc, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "x_test.go")
	if err := os.WriteFile(path, []byte(source), 0o600); err != nil {
		t.Fatal(err)
	}
	return readTestFile(path)
}

func TestMarksAndFlagsDecideWhereTestsRun(t *testing.T) {
	pkg := new(testPackage)
	for _, source := range []string{
		"package x\nfunc TestHost(){}\n//vm:also\nfunc TestBoth(){}\nfunc BenchmarkB(){}",
		"//go:build soak\n\npackage x\nfunc TestLong(){}",
		"//go:build vm && linux\n\npackage x\nfunc TestMain(){}\n//vm:once\nfunc TestOnce(){}",
		"//vm:virtualtime\n\npackage x\nfunc TestTimed(){}\nfunc Testify(){}",
	} {
		funcs, err := parse(t, source)
		if err != nil {
			t.Fatal(err)
		}
		pkg.funcs = append(pkg.funcs, funcs...)
	}
	for _, c := range []struct {
		options
		want []string
	}{
		{options{}, []string{"new [TestBoth TestOnce]", "new virtual [TestTimed]", "old [TestBoth]", "old virtual [TestTimed]"}},
		{options{run: "Once/sub"}, []string{"new [TestOnce]"}},
		{options{run: "Host"}, nil},
		{options{onlyVirtual: true}, []string{"new virtual [TestTimed]", "old virtual [TestTimed]"}},
		{options{noVirtual: []string{"old"}}, []string{"new [TestBoth TestOnce]", "new virtual [TestTimed]", "old [TestBoth]"}},
		{options{run: "Host", all: true}, []string{"new [TestHost]", "old [TestHost]"}},
		{options{bench: ".", virtualTime: true}, []string{"new virtual [BenchmarkB]", "old virtual [BenchmarkB]"}},
	} {
		var got []string
		for _, g := range plan(c.options, []machine.Kernel{{Name: "old"}, {Name: "new"}}, []*testPackage{pkg}) {
			got = append(got, fmt.Sprint(g, slices.Concat(g.jobs[0].tests, g.jobs[0].benchmarks)))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%+v:\n got %q\nwant %q", c.options, got, c.want)
		}
	}
}

func TestAMisspeltMarkIsRefused(t *testing.T) {
	for _, mark := range []string{"//vm:virtual", "// vm:also"} {
		if _, err := parse(t, "package x\n"+mark+"\nfunc TestX(){}"); err == nil {
			t.Errorf("%q was accepted", mark)
		}
	}
}

func TestBadFlagsAreRefused(t *testing.T) {
	for _, args := range [][]string{{"-run", "("}, {"-env", "NOVALUE"}, {"./lab", "-v"}, {"-no-virtual", "5.4"}, {"-repeat", "0"}, {"-parallel", "0"}} {
		if _, err := parseOptions(args); !errors.Is(err, fs.ErrInvalid) {
			t.Errorf("%q: got %v", args, err)
		}
	}
}

func TestAGuestPassesOnlyIfEveryJobRanAndPassed(t *testing.T) {
	for transcript, want := range map[string]string{
		"@vm begin p\n--- PASS: TestX (0s)\n@vm end p 0\n@vm done":       "",
		"@vm begin p\nno newline@vm end p 0\n@vm done":                   "",
		"@vm begin p\n@vm end p 1\n@vm begin q\n@vm end q 0\n@vm done":   "p exited with status 1",
		"@vm begin p\n    --- SKIP: TestX/y (0s)\n@vm end p 0\n@vm done": "p skipped 1 tests",
		"@vm begin p\n@vm end p 0":                                       "stopped before",
	} {
		r := report{print: func(string) {}}
		for line := range strings.SplitSeq(transcript, "\n") {
			r.read(line)
		}
		if err := r.verdict(); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", transcript, err, want)
		}
	}
}

func TestArgumentsReachTheGuestAsText(t *testing.T) {
	const text = "it's $HOME `id` \"a\"\n*"
	got, err := exec.CommandContext(t.Context(), "sh", "-c", shellLine([]string{"printf", "%s", text})).Output()
	if err != nil || string(got) != text {
		t.Errorf("got %q, %v", got, err)
	}
}
