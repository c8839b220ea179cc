package metrics_test

import (
	"testing"

	"ssctl/internal/testing/hosttest"
)

// The examples need a kernel, and "go test" could not pass over them where there is none.
func TestTheExamples(t *testing.T) {
	h := hosttest.New(t)
	host = h.Host
	h.Hold(h.Load("classic"), 12)
	if got := h.Stdout(ExampleNewCollector) + h.Stdout(ExampleNewFlowCollector); got != "12 flows started\n10 flows exported\n" {
		t.Errorf("got %q", got)
	}
}
