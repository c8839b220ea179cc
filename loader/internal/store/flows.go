package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/layout"
	"ssctl/internal/linux/structops"
	"ssctl/maps"
)

// Decodable is one generation of the flows or of the events.
type Decodable struct {
	Map     *ebpf.Map
	Decoder *bpf.Decoder
}

// Decodables returns the generations of [FlowsMap] or [EventsMap], of which there is at least one.
func (h *Handle) Decodables(name string) (all []Decodable, err error) {
	if _, err := h.AnyLayout(name); err != nil {
		return nil, err
	}
	generations, err := h.Generations(name)
	for _, m := range generations {
		flow, report := m.Value, layout.Layout{}
		if name == EventsMap {
			flow, report = report, flow
		}
		decoder, err := bpf.NewDecoder(flow, report)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", h.OtherLayout(name), err)
		}
		all = append(all, Decodable{m.Map, decoder})
	}
	return all, err
}

// Listen starts to receive events, which takes the right to write to the pins.
func (h *Handle) Listen() (*maps.Events, error) {
	rings, ringsErr := h.Decodables(EventsMap)
	switches, switchesErr := h.Generations(ListeningMap)
	counters, countersErr := h.Counters()
	if err := cmp.Or(ringsErr, switchesErr, countersErr); err != nil {
		return nil, err
	}
	w := writable{folder: h.Folder, unlock: func() {}}
	if err := w.lock(h.private); err != nil {
		return nil, err
	}
	var sources []maps.EventSource
	for i, ring := range rings { // There are no more switches than rings, and each is set.
		source := maps.EventSource{
			Ring: w.open(EventsMap, ring.Map), Listening: w.open(ListeningMap, switches[min(i, len(switches)-1)].Map), Decoder: ring.Decoder,
		}
		if i > 0 && source.Ring == nil && errors.Is(w.err, fs.ErrNotExist) && sources[0].Ring != nil {
			w.err = nil // Its code has just been let go.
			continue
		}
		sources = append(sources, source)
	}
	source := sources[0]
	source.Counters, source.Older, source.Release = counters, sources[1:], w.release
	var events *maps.Events
	if w.err == nil {
		events, w.err = maps.Listen(source)
	}
	if w.err != nil {
		w.release()
	}
	return events, w.err
}

// writable is what the one listener holds. A private registration's maps are writable as they are.
type writable struct {
	folder Folder
	opened []*ebpf.Map
	unlock func()
	err    error
}

func (w *writable) lock(p *private) (err error) {
	if p != nil {
		if !p.listener.TryLock() {
			return fmt.Errorf("%s is being traced already, and each event reaches only one tracer; end that first", w.folder.Name)
		}
		w.unlock = p.listener.Unlock
		return nil
	}
	w.unlock, err = bpffs.TryLock(w.folder.path(listenerLock))
	if errors.Is(err, bpffs.ErrLocked) {
		return fmt.Errorf("another process is tracing %s, and each event reaches only one; end that first", w.folder.Name)
	}
	return ExplainAccess(err)
}

func (w *writable) open(name string, m *ebpf.Map) *ebpf.Map {
	if w.folder.Dir == "" {
		return m
	}
	id, idErr := structops.ID(m)
	m, err := w.folder.open(pin{name, id}, true)
	w.opened, w.err = append(w.opened, m), cmp.Or(w.err, idErr, err)
	return m
}

func (w *writable) release() {
	for _, m := range w.opened {
		_ = m.Close()
	}
	w.unlock()
}
