package kerneltest

import (
	"os"
	"path/filepath"
	"testing"

	"ssctl/internal/testing/must"
)

// Example runs an example that needs a real kernel, and compares what it prints. With an "Output"
// comment it would also run, and fail, where [Require] skips.
func Example(tb testing.TB, example func(), want string) {
	tb.Helper()
	output := must.Get(os.Create(filepath.Join(tb.TempDir(), "output")))
	defer output.Close()
	NewNetNS(tb).Do(tb, func() {
		defer func(usual *os.File) { os.Stdout = usual }(os.Stdout)
		os.Stdout = output
		example()
	})
	if got := must.Get(os.ReadFile(output.Name())); string(got) != want {
		tb.Errorf("the example printed %q, want %q", got, want)
	}
}
