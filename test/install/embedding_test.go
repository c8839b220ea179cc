package install_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func TestTheManualsProgramImportsTheModuleFromOutside(t *testing.T) {
	kerneltest.Require(t)
	page, dir := must.Get(os.ReadFile("../../docs/embedding.md")), t.TempDir()
	block := func(language string) []byte {
		return regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindSubmatch(page)[1]
	}
	must.OK(t, os.WriteFile(filepath.Join(dir, "main.go"), block("go"), 0o600))
	t.Setenv("CHECKOUT", must.Get(filepath.Abs("../..")))
	run(t, dir, "sh", "-ec", strings.ReplaceAll(string(block("sh")), "/path/to/ssctl", `"$CHECKOUT"`))
	if out, err := exec.CommandContext(t.Context(), filepath.Join(dir, "example")).CombinedOutput(); err != nil || !strings.HasPrefix(string(out), "sockets can now select ssctl_") {
		t.Errorf("got %q, %v", out, err)
	}
}
