package install_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func TestInstallingBringsTheManualAndReplacesOnlyOurOwnProgram(t *testing.T) {
	root := t.TempDir()
	install, target := []string{"../../scripts/install", kerneltest.Binary(t), "/usr", root}, root+"/usr/bin/ssctl"
	run(t, ".", install...)
	run(t, ".", install...)
	run(t, "../..", "diff", "-r", "docs", root+"/usr/share/doc/ssctl/docs")
	number := strings.TrimSpace(string(must.Get(os.ReadFile("../../internal/version/number"))))
	for want, words := range map[string][]string{"ssctl " + number: {target, "version"}, number: {"../../scripts/version"}} {
		if got := string(must.Get(exec.CommandContext(t.Context(), words[0], words[1:]...).Output())); !strings.HasPrefix(got, want) {
			t.Errorf("%q printed %q", words, got)
		}
	}

	// The other program is in Go too.
	must.OK(t, os.RemoveAll(root+"/usr/share"))
	run(t, ".", "cp", must.Get(exec.LookPath("go")), target)
	said, err := exec.CommandContext(t.Context(), install[0], install[1:]...).CombinedOutput()
	if err == nil || !strings.Contains(string(said), "is another program") || len(must.Get(filepath.Glob(root+"/usr/share"))) > 0 {
		t.Errorf("%v: %s", err, said)
	}
	run(t, ".", "cmp", must.Get(exec.LookPath("go")), target)
}
