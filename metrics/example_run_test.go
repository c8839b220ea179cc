package metrics_test

import (
	"testing"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

func TestTheCollectorsSeeAPrivateLoad(t *testing.T) {
	h, cc := hosttest.New(t), must.Get(loader.LoadPrivateWith("classic"))
	defer cc.Close()
	host = h.Host
	h.Hold(cc.Name, 4)
	kerneltest.Example(t, ExampleNewCollector, "4 flows started\n")
	kerneltest.Example(t, ExampleNewFlowCollector, "4 flows exported\n")
	must.OK(t, cc.Close())
	kerneltest.Example(t, ExampleNewCollector, "")
}

func TestTheExamples(t *testing.T) {
	h := hosttest.New(t)
	host = h.Host
	h.Hold(h.Load("classic"), 12)
	kerneltest.Example(t, ExampleNewCollector, "12 flows started\n")
	kerneltest.Example(t, ExampleNewFlowCollector, "10 flows exported\n")
}
