package metrics_test

import (
	"testing"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
)

func TestTheExamples(t *testing.T) {
	h := hosttest.New(t)
	host = h.Host
	h.Hold(h.Load("classic"), 12)
	kerneltest.Example(t, ExampleNewCollector, "12 flows started\n")
	kerneltest.Example(t, ExampleNewFlowCollector, "10 flows exported\n")
}
