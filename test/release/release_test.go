// Package release_test holds today's code to what the last release promised. That release's source
// is in testdata, because a clone may lack the history.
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

// unpackRelease returns the directory of the release's module.
func unpackRelease(t *testing.T) string {
	dir := t.TempDir()
	run(t, dir, "tar", "-xzf", must.Get(filepath.Abs("testdata/release.tar.gz")))
	return dir
}
