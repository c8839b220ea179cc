package flows_test

import (
	"testing"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
)

func TestTheExamples(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("classic")
	host = h.Host
	host.Notify = func(string) { h.Lose(name) } // once the trace is listening
	kerneltest.Example(t, Example, "hystartpp is waiting with a window of 10\n")
	kerneltest.Example(t, ExampleTrace, "192.0.2.2 leaves because of loss\n")
	kerneltest.Example(t, ExampleList, "192.0.2.2 left because of loss\n")
}
