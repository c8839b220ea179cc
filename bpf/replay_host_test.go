package bpf

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/cilium/ebpf"

	"ssctl/bpf/internal/object"
	"ssctl/bpf/internal/replayed"
	"ssctl/internal/testing/kerneltest"
)

// Property tests are seeded, so a failure repeats. -rapid.seed=0 -rapid.checks=N explores further.
func TestMain(m *testing.M) {
	checks := "150"
	if kerneltest.InVM() {
		checks = "8"
	}
	err := errors.Join(flag.Set("rapid.seed", "9406"), flag.Set("rapid.checks", checks),
		flag.Set("rapid.nofailfile", "true"), flag.Set("rapid.shrinktime", "3s"))
	if err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// tester is what *testing.T and *rapid.T have in common.
type tester interface {
	Helper()
	Fatal(args ...any)
	Fatalf(format string, args ...any)
}

func must(t tester, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// compiled is an algorithm's replay program with its maps. Tests take turns with it, since
// verifying it is most of their cost.
type compiled struct {
	*ebpf.Collection
	algorithm *Algorithm
	slots     []string
	decoder   *Decoder
	params    *ebpf.Map
}

var compiledAlgorithms = map[string]*compiled{}

func compile(t tester, name string) *compiled {
	t.Helper()
	if c := compiledAlgorithms[name]; c != nil {
		return c
	}
	algorithm := find(t, name)
	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(replayed.ELF(name)))
	must(t, err)

	c := &compiled{algorithm: algorithm, slots: algorithm.Slots()}
	c.Collection, err = ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{Cache: kernelTypes})
	must(t, err)
	c.params, err = ebpf.NewMap(spec.Maps["params"].InnerMap)
	must(t, err)
	must(t, c.Maps["params"].Put(uint32(0), c.params))
	c.decoder, err = algorithm.Decoder()
	must(t, err)
	compiledAlgorithms[name] = c
	return c
}

// host is one registration as a test sees it: fresh counters, no saved path, and a clock.
// All its sockets have the same destination.
type host struct {
	*compiled
	t      tester
	values Values
	now    uint64 // microseconds
	opened uint32
}

func newHost(t tester, name string, settings ...string) *host {
	t.Helper()
	h := &host{compiled: compile(t, name), t: t, now: 1000 * second}
	h.set(settings...)
	zeros := slices.Repeat([][]byte{make([]byte, 8*len(h.slots))}, ebpf.MustPossibleCPU())
	must(t, h.Maps["counters"].Put(uint32(0), zeros))
	for _, table := range []string{"paths", "prefixes"} {
		if err := h.Maps[table].Delete(object.RawPathKey{}); !errors.Is(err, ebpf.ErrKeyNotExist) {
			must(t, err)
		}
	}
	return h
}

// load is newHost for a plain test.
func load(t *testing.T, name string, settings ...string) *host {
	t.Helper()
	kerneltest.Require(t)
	return newHost(t, name, settings...)
}

func forEachAlgorithm(t *testing.T, test func(t *testing.T, name string)) {
	kerneltest.Require(t)
	for _, algorithm := range Algorithms() {
		t.Run(algorithm.Name, func(t *testing.T) { test(t, algorithm.Name) })
	}
}

func (h *host) set(settings ...string) {
	h.t.Helper()
	var err error
	h.values, err = h.algorithm.Assign(h.values, settings...)
	must(h.t, err)
	encoded, err := h.algorithm.Encode(h.values)
	must(h.t, err)
	must(h.t, h.params.Put(uint32(0), encoded))
}

func (h *host) run(call *replayed.RawReplayCall) {
	context := unsafe.Slice((*byte)(unsafe.Pointer(call)), unsafe.Sizeof(*call))
	_, err := h.Programs["replay"].Run(&ebpf.RunOptions{Context: context, ContextOut: context})
	must(h.t, err)
}

// counts holds the counters that are not 0, by their names in [Algorithm.Slots].
type counts map[string]int64

func (h *host) counts() counts {
	var perCPU [][]byte
	must(h.t, h.Maps["counters"].Lookup(uint32(0), &perCPU))
	all := counts{}
	for i, slot := range h.slots {
		var sum uint64
		for _, words := range perCPU {
			sum += binary.NativeEndian.Uint64(words[8*i:])
		}
		if sum != 0 {
			all[slot] = int64(sum)
		}
	}
	return all
}

func (c counts) sum(prefix string) (sum int64) {
	for slot, count := range c {
		if strings.HasPrefix(slot, prefix) {
			sum += count
		}
	}
	return sum
}

// wantCount checks the sum of the counters whose names start with prefix.
func (h *host) wantCount(prefix string, want int64) {
	h.t.Helper()
	if got := h.counts().sum(prefix); got != want {
		h.t.Fatalf("%s counts %d; want %d", prefix, got, want)
	}
}

var slowStartPhases = []string{"waiting", "slow_start", "css", "unvalidated", "validating"}

// wantBalance checks the sums that [Totals] promises.
func (h *host) wantBalance() {
	h.t.Helper()
	c := h.counts()
	left := c.sum("exit.") + c["total.closed_in_slow_start"]
	for _, phase := range slowStartPhases {
		left += c["live."+phase]
	}
	if entered := c["total.flows_started"] + c["total.flows_resumed"]; entered != left {
		h.t.Fatalf("slow start was entered %d times, but %d are accounted for: %v", entered, left, c)
	}
	if c["total.flows_started"]-c["total.flows_closed"] != c.sum("live.") {
		h.t.Fatalf("the live flows are not those started and not closed: %v", c)
	}
}

func (h *host) savePath(segments, minRTT uint32) {
	record := object.RawPath{Bytes: uint64(segments) * mss, SeenUs: h.now, MinRttUs: minRTT}
	must(h.t, h.Maps["paths"].Put(object.RawPathKey{}, record))
}

func (h *host) savedPath() (record object.RawPath, found bool) {
	err := h.Maps["paths"].Lookup(object.RawPathKey{}, &record)
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		return record, false
	}
	must(h.t, err)
	return record, true
}
