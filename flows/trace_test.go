package flows

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

// recording is a trace that runs beside the test.
type recording struct {
	t    *testing.T
	stop func() error

	mu     sync.Mutex
	events []Event
	joined int
}

// record waits for gate before it takes an event.
func record(t *testing.T, h *hosttest.Host, filter Filter, gate <-chan struct{}) *recording {
	r := &recording{t: t}
	host := h.Host
	host.Notify = func(remark string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.joined += strings.Count(remark, "Tracing")
	}
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() {
		ended <- Trace(ctx, host, filter, func(event Event) error {
			if gate != nil {
				select {
				case <-gate:
				case <-t.Context().Done():
				}
			}
			r.mu.Lock()
			defer r.mu.Unlock()
			r.events = append(r.events, event)
			return nil
		})
	}()
	r.stop = sync.OnceValue(func() error { cancel(); return <-ended })
	t.Cleanup(func() { must.OK(t, r.stop()) })
	return r
}

func (r *recording) awaitJoined(times int) {
	r.t.Helper()
	must.Await(r.t, "the trace to listen", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.joined >= times
	})
}

func TestATraceTellsAFlowsLifeWithTheNumbersBehindItsExit(t *testing.T) {
	h := hosttest.New(t)
	name, other := h.Load("classic"), h.Load("classic")
	r := record(t, h, Filter{Names: []string{name}, Phases: []string{"waiting", "avoidance"}}, nil)
	r.awaitJoined(1)
	began := time.Now()
	h.Cycle(other, 2)
	conn := h.Lose(name)
	must.OK(t, conn.Receiver.Close())
	_, _ = conn.Sender.Read(make([]byte, 1)) // until the reset, when the kernel gives up the port
	must.OK(t, conn.Sender.Close())
	must.Await(t, "the close", func() bool { return h.Counts(name)["total.flows_closed"] == 1 })
	must.OK(t, r.stop())

	var story []string
	for _, event := range r.events {
		if event.CC != name || event.Local != localOf(conn.Sender) || event.At.Sub(began).Abs() > must.Patience {
			t.Errorf("not of this flow: %+v", event)
		}
		if event.Event == "exit" && (event.Reason != "loss" || event.ExitCwnd <= 32 || event.Ssthresh >= event.ExitCwnd || event.MinRTT == 0) {
			t.Errorf("the exit: %+v", event)
		}
		if event.Event != "verdict" { // It can fall on the close.
			story = append(story, event.Event)
		}
	}
	if !slices.Equal(story, []string{"start", "exit", "close"}) {
		t.Errorf("got %v", story)
	}
}

func TestAStalledTraceLeavesCountsExactAndSaysWhatItDropped(t *testing.T) {
	const flows = 2400 // Their starts and closes overfill the buffer.
	h := hosttest.New(t)
	name := h.Load("classic")
	gate := make(chan struct{})
	r := record(t, h, Filter{}, gate)
	r.awaitJoined(1)
	h.Cycle(name, flows)
	close(gate)
	must.OK(t, r.stop())

	var received, dropped uint64
	for _, event := range r.events {
		if dropped += event.Dropped; event.Dropped == 0 {
			received++
		}
	}
	counts := h.Counts(name)
	if dropped == 0 || received+dropped != 2*flows || counts["failure.event_dropped"] != dropped {
		t.Errorf("received %d and dropped %d of %d; the kernel counts %d dropped", received, dropped, 2*flows, counts["failure.event_dropped"])
	}
	if counts["total.flows_started"] != flows || counts["total.flows_closed"] != flows {
		t.Errorf("%d started and %d closed of %d", counts["total.flows_started"], counts["total.flows_closed"], flows)
	}
}

func TestATraceFollowsLoadsUpgradesAndUnloads(t *testing.T) {
	h := hosttest.New(t)
	r := record(t, h, Filter{}, nil)
	name := h.Load("classic")
	r.awaitJoined(1)
	h.Cycle(name, 2)
	h.LoadAs(name, "search")
	r.awaitJoined(2)
	h.Cycle(name, 2)
	h.Unload(name)
	h.LoadAs(name, "hystart")
	r.awaitJoined(3)
	h.Cycle(name, 2)
	must.OK(t, r.stop())

	var algorithms []string
	for _, event := range r.events {
		algorithms = append(algorithms, event.Algorithm)
	}
	if len(algorithms) != 12 || !slices.Equal(slices.Compact(algorithms), []string{"classic", "search", "hystart"}) {
		t.Errorf("got %+v", r.events)
	}
}

func TestATraceFailsOverAnUnknownNameOrAnotherTracer(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("classic")
	ignore := func(Event) error { return nil }
	if err := Trace(t.Context(), h.Host, Filter{Names: []string{name + "x"}}, ignore); !errors.Is(err, loader.ErrNotLoaded) {
		t.Errorf("an unknown name: %v", err)
	}
	record(t, h, Filter{}, nil).awaitJoined(1)
	if err := Trace(t.Context(), h.Host, Filter{}, ignore); err == nil || !strings.Contains(err.Error(), "another process is tracing") {
		t.Errorf("a second tracer: %v", err)
	}
}
