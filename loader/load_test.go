//vm:also
package loader

import (
	"os"
	"testing"

	"ssctl/bpf"
	"ssctl/internal/kerneltest"
	"ssctl/internal/tcpcc"
)

func TestANameLivesFromLoadToUnload(t *testing.T) {
	f := newFixture(t)
	hystartpp := algorithmCode(algorithm("hystartpp"))
	if got := f.load(hystartpp, "css_rounds=7").Action; got != Loaded {
		t.Errorf("the first load: %s", got)
	}
	connect(t, f.ns, f.name)
	if got := f.load(hystartpp).Action; got != Unchanged {
		t.Errorf("the second load: %s", got)
	}
	if got := f.load(hystartpp, "pacing=off").Action; got != Changed {
		t.Errorf("a load with another value: %s", got)
	}
	if values := f.values(); values["css_rounds"] != 7 || values["pacing"] != 0 || f.count(started) != 1 {
		t.Errorf("got %v and %d flows", values, f.count(started))
	}
	if got := f.unload(); got.Action != Unloaded || got.OldUsers != 1 {
		t.Errorf("the unload: %+v", got)
	}
	if got := f.unload().Action; got != Unchanged {
		t.Errorf("the second unload: %s", got)
	}
	if must(tcpcc.Exists(f.name)) {
		t.Error("the name is still registered")
	}
	if _, err := os.Stat(f.root()); !os.IsNotExist(err) {
		t.Errorf("the directory is left: %v", err)
	}
}

func TestAPrivateLoadCountsAndEndsWithClose(t *testing.T) {
	ns := kerneltest.NewNetNS(t)
	r := must(LoadPrivate(algorithm("classic"), bpf.Values{"pacing": 1}))
	defer r.Close()
	events := must(r.Listen())
	defer events.Close()
	connect(t, ns, r.Name)
	if event := must(events.Read()); event.Event != "start" {
		t.Errorf("the first event: %+v", event)
	}
	if counts, values := must(r.Counts()), must(r.Values()); counts[started] != 1 || values["pacing"] != 1 {
		t.Errorf("got %d flows and %v", counts[started], values)
	}
	check(t, events.Close())
	check(t, r.Close())
	if must(tcpcc.Exists(r.Name)) {
		t.Error("the name is still registered")
	}
}
