// Package release_test holds today's code to what the releases promised. Their sources are in
// testdata, because a clone may lack the history. This adds one:
//
//	git archive -9 -o test/release/testdata/COMMIT.tar.gz COMMIT go.mod go.sum bpf cmd config flows \
//		internal lab loader maps metrics ':!*_test.go' ':!*/testdata/*' ':!bpf/c'
package release_test

import (
	"context"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"ssctl/internal/testing/must"
)

// run returns the standard output of a command that must succeed.
func run(t *testing.T, dir string, words ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(context.WithoutCancel(t.Context()), words[0], words[1:]...) // Clean-ups call it too.
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

// forEachRelease runs a test with the commit of each release, and the directory of its module.
func forEachRelease(t *testing.T, test func(t *testing.T, commit, source string)) {
	archives := must.Get(filepath.Glob("testdata/*.tar.gz"))
	if len(archives) < 2 {
		t.Fatalf("the releases are %q", archives)
	}
	for _, archive := range archives {
		commit := strings.TrimSuffix(filepath.Base(archive), ".tar.gz")
		t.Run(commit, func(t *testing.T) {
			dir := t.TempDir()
			run(t, dir, "tar", "-xzf", must.Get(filepath.Abs(archive)))
			test(t, commit, dir)
		})
	}
}
