package kerneltest

import (
	"os"
	"path/filepath"
	"testing"
)

// Example runs an example that needs a real kernel, and compares what it prints. With an "Output"
// comment it would also run, and fail, where [Require] skips.
func Example(tb testing.TB, example func(), want string) {
	tb.Helper()
	ns := NewNetNS(tb)
	output, err := os.Create(filepath.Join(tb.TempDir(), "output"))
	if err != nil {
		tb.Fatal(err)
	}
	defer func() { _ = output.Close() }()
	ns.Do(tb, func() {
		defer func(usual *os.File) { os.Stdout = usual }(os.Stdout)
		os.Stdout = output
		example()
	})
	if got, err := os.ReadFile(output.Name()); err != nil || string(got) != want {
		tb.Errorf("the example printed %q (%v), want %q", got, err, want)
	}
}
