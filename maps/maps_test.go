package maps_test

import (
	"errors"
	"io/fs"
	"slices"
	"testing"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/loader"
	"ssctl/maps"
)

func TestTheExampleRuns(t *testing.T) {
	kerneltest.Example(t, Example, "css_rounds: 3\nevent: start\nflows: 1\n")
}

func TestIllegalValuesChangeNothing(t *testing.T) {
	kerneltest.Require(t)
	registration := must(loader.LoadPrivate(must(bpf.Find("classic")), bpf.Values{"max_jump": 5}))
	defer registration.Close()
	params := must(registration.Params())
	for _, values := range []bpf.Values{{"max_jump": 6, "pacing": 2}, {"max_jump": 6, "nonsense": 1}} {
		if err := params.Set(values); !errors.Is(err, fs.ErrInvalid) || must(params.Get())["max_jump"] != 5 {
			t.Errorf("%v: got %v and %v", values, err, must(params.Get()))
		}
	}
}

// tally holds two slots, with the same words on every CPU, under arm 1.
func tally(t *testing.T, slots []string, words [2]uint64) maps.Tally {
	kerneltest.Require(t)
	arms := must(ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.PerCPUHash, KeySize: 4, ValueSize: 16, MaxEntries: 2}))
	t.Cleanup(func() { _ = arms.Close() })
	if err := arms.Put(uint32(1), slices.Repeat([][2]uint64{words}, ebpf.MustPossibleCPU())); err != nil {
		t.Fatal(err)
	}
	return maps.Tally{Arms: arms, Slots: slots}
}

func TestCountsAddUpByNameOverCPUsAndLayouts(t *testing.T) {
	counters := maps.NewCounters(tally(t, []string{"new", "kept"}, [2]uint64{1, 10}), tally(t, []string{"kept", "dropped"}, [2]uint64{100, 1000}))
	if err := counters.AddArm(1); err != nil {
		t.Fatal(err)
	}
	cpus := uint64(ebpf.MustPossibleCPU())
	if got := must(counters.ReadArm(1)); len(got) != 2 || got["new"] != cpus || got["kept"] != 110*cpus {
		t.Errorf("on %d CPUs: %v", cpus, got)
	}
	if err := counters.RemoveArm(1); err != nil {
		t.Fatal(err)
	}
	if _, err := counters.ReadArm(1); !errors.Is(err, maps.ErrNoArm) {
		t.Errorf("after removing the arm: %v", err)
	}
}

func TestSlotsThatDoNotFitTheMapAreRefused(t *testing.T) {
	if counts, err := maps.NewCounters(tally(t, []string{"a", "b", "c"}, [2]uint64{})).ReadArm(1); err == nil {
		t.Errorf("read %v", counts)
	}
}

func TestAGaugeReadBelowZeroIsZero(t *testing.T) {
	if got := (maps.Counts{"live.css": 1<<64 - 1}).Live("css"); got != 0 {
		t.Errorf("got %d", got)
	}
}
