package flows_test

import (
	"testing"

	"ssctl/internal/testing/hosttest"
)

// The examples need a kernel, and "go test" could not pass over them where there is none.
func TestTheExamples(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("classic")
	host = h.Host
	host.Notify = func(string) { h.Lose(name) } // once the trace is listening
	const want = "192.0.2.2 leaves because of loss\n192.0.2.2 left because of loss\n"
	if got := h.Stdout(ExampleTrace) + h.Stdout(ExampleList); got != want {
		t.Errorf("got %q", got)
	}
}
