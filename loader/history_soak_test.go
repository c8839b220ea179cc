//go:build soak

package loader

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func outputOf(t *testing.T, dir string, words ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
	cmd.Dir, cmd.Stderr = dir, os.Stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%q: %v", words, err)
	}
	return strings.TrimSpace(string(out))
}

// SSCTL_TEST_FROM names the commit. Without it, that is the first one that could load.
func TestSoakAnEarlierCommitsLoadCanBeUpgraded(t *testing.T) {
	commit := os.Getenv("SSCTL_TEST_FROM")
	if commit == "" {
		commit = outputOf(t, "..", "git", "log", "-1", "--format=%H", "--diff-filter=A", "--", "cmd/ssctl/load.go")
	}
	source := t.TempDir()
	earlier, current := filepath.Join(source, "earlier"), kerneltest.Binary(t)
	outputOf(t, "..", "git", "archive", "--output", filepath.Join(source, "source.tar"), commit)
	outputOf(t, source, "tar", "-xf", "source.tar")
	outputOf(t, source, "go", "build", "-buildvcs=false", "-o", earlier, "./cmd/ssctl")

	f := newFixture(t)
	usual := f.ns.Sysctl(t, defaultKey)
	f.command(earlier, "load", "hystartpp", "--as", f.name, "--set", "css_rounds=7", "--set", "avoidance=reno", "--default")
	f.wantCounted(f.ns)
	client, server := connect(t, f.ns, "")

	t.Log(f.command(current, "upgrade"))
	f.wantHealthy()
	entry := f.status().Loaded[0]
	if !slices.Contains(entry.Changed, "css_rounds=7") || !slices.Contains(entry.Changed, "avoidance=reno") || f.count(started) != 3 {
		t.Errorf("got %+v and %d flows", entry, f.count(started))
	}
	must.Get(client.Write([]byte("y")))
	must.Get(server.Read(make([]byte, 1)))
	f.command(current, "unload", "--all")
	if f.wantGone(); f.ns.Sysctl(t, defaultKey) != usual {
		t.Errorf("the default is %s", f.ns.Sysctl(t, defaultKey))
	}
}
