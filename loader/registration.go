package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/internal/text/invalid"
	"ssctl/maps"
)

// Info describes a registration.
type Info struct {
	// Name is what sockets select, and Algorithm the code behind it.
	Name, Algorithm string
	// Build identifies the compiled code, and Version the ssctl that loaded it.
	Build, Version string
	Owner          Owner
	// Since is when the name was loaded, and its counters began. An upgrade keeps it.
	Since time.Time
	// Reno is set if the kernel offered no CUBIC, so that flows go on as Reno after start-up.
	Reno bool
	// Outdated is set if this binary holds another build of the algorithm, or none.
	Outdated bool
}

func (r *record) info(name string) Info {
	code, err := findCode(r.Algorithm)
	return Info{name, r.Algorithm, r.Build, r.Version, r.Owner, r.Since, r.Reno, err != nil || code.Build() != r.Build}
}

// Registration is an open congestion control. What its methods return is valid until Close.
type Registration struct {
	Info

	record *record
	// folder is empty if the registration is private.
	folder folder
	shelf  maps.Shelf
	maps   map[pin]*ebpf.Map
	// lost holds the reason for each pin that is not in maps.
	lost map[pin]error
	// end, if set, unregisters.
	end func() error
}

// Open opens a loaded name for reading, or returns [ErrNotLoaded].
func (h Host) Open(name string) (*Registration, error) { return h.open(name, false) }

func (h Host) open(name string, writable bool) (*Registration, error) {
	for {
		f, rec, err := h.find(name)
		if err != nil {
			return nil, err
		}
		r, err := f.registration(rec, writable)
		if err != nil || len(r.lost) == 0 || !r.Superseded() {
			return r, err
		}
		_ = r.Close() // A writer came between the record and its pins.
	}
}

func (f folder) registration(rec *record, writable bool) (*Registration, error) {
	r := &Registration{
		Info: rec.info(f.name), record: rec, folder: f, shelf: pinShelf{f},
		maps: map[pin]*ebpf.Map{}, lost: map[pin]error{},
	}
	for _, p := range rec.mapPins() {
		if p.name == opsMap {
			continue // A reader should not keep old code in memory.
		}
		switch m, err := f.open(p, writable); {
		case err == nil:
			r.maps[p] = m
		case errors.Is(err, fs.ErrNotExist):
			r.lost[p] = err
		default:
			return nil, errors.Join(err, r.Close())
		}
	}
	return r, nil
}

// Close releases the descriptors. A private registration ends with that; any other stays loaded.
func (r *Registration) Close() error {
	var err error
	if r.end != nil {
		err, r.end = r.end(), nil
	}
	for _, m := range r.maps {
		err = errors.Join(err, m.Close())
	}
	return err
}

// Superseded reports whether the name has been upgraded or unloaded since it was opened.
func (r *Registration) Superseded() bool {
	if r.folder.dir == "" {
		return false
	}
	now, err := r.folder.read()
	return err != nil || now.Unloading || now.Ops != r.record.Ops
}

// has reports whether the code has a map of this name. A policy has no "params", for one.
func (r *Registration) has(name string) bool { return r.record.Maps[name].ID != 0 }

// mapNamed returns one of the code's maps, if it has the layout that this binary knows.
func (r *Registration) mapNamed(name string) (*ebpf.Map, error) {
	if r.Outdated && r.has(name) {
		var layouts map[string]string
		if code, err := findCode(r.Algorithm); err == nil {
			if layouts, err = code.Layouts(); err != nil {
				return nil, err
			}
		}
		if layouts[name] != r.record.Maps[name].Fingerprint {
			return nil, r.otherLayout(name)
		}
	}
	return r.anyLayout(name)
}

func (r *Registration) otherLayout(what string) error {
	return fmt.Errorf("%s was loaded by another build of ssctl (%s), whose %s this one cannot use; run 'ssctl upgrade %[1]s'", r.Name, r.Version, what)
}

func (r *Registration) anyLayout(name string) (*ebpf.Map, error) {
	if !r.has(name) {
		return nil, fmt.Errorf("%s has no %s", r.Name, name)
	}
	p := r.record.pinOf(name)
	return r.maps[p], r.lost[p]
}

// swapped returns an array of one map, as mapNamed does.
func (r *Registration) swapped(name string) (maps.Swapped, error) {
	outer, err := r.mapNamed(name)
	return maps.Swapped{Outer: outer, Shelf: r.shelf}, err
}

// Params returns the parameters, whichever build was loaded. Setting them takes a registration
// that is private or from [Session.Open].
func (r *Registration) Params() (*maps.Params, error) {
	if !r.has(paramsMap) {
		return nil, invalid.Errorf("%s has no parameters", r.Name)
	}
	outer, err := r.anyLayout(paramsMap)
	if err != nil {
		return nil, err
	}
	algorithm, _ := r.record.definitions()
	return maps.NewParams(maps.Swapped{Outer: outer, Shelf: r.shelf}, algorithm), nil
}

// Values is short for getting the values of [Registration.Params].
func (r *Registration) Values() (bpf.Values, error) {
	params, err := r.Params()
	if err != nil {
		return nil, err
	}
	return params.Get()
}

// Counters returns the counters, whichever build was loaded, those from before upgrades included.
func (r *Registration) Counters() (*maps.Counters, error) {
	for p, err := range r.lost {
		if p.name == countersMap || p.name == armsMap {
			return nil, err
		}
	}
	tally := func(t retiredTally) maps.Tally {
		return maps.Tally{Counters: r.maps[pin{countersMap, t.Counters}], Arms: r.maps[pin{armsMap, t.Arms}], Slots: t.Slots}
	}
	var retired []maps.Tally
	for _, t := range r.record.Retired {
		retired = append(retired, tally(t))
	}
	return maps.NewCounters(tally(r.record.tally()), retired...), nil
}

func (r *record) tally() retiredTally {
	return retiredTally{r.Maps[countersMap].ID, r.Maps[armsMap].ID, slices.Clone(r.Slots)}
}

// Counts is short for reading [Registration.Counters].
func (r *Registration) Counts() (maps.Counts, error) {
	counters, err := r.Counters()
	if err != nil {
		return nil, err
	}
	return counters.Read()
}

// Paths returns Careful Resume's records.
func (r *Registration) Paths() (*maps.Paths, error) {
	m, err := r.mapNamed(pathsMap)
	if err != nil {
		return nil, err
	}
	return maps.NewPaths(m), nil
}

// Flows returns the socket storage, and the decoder of its values.
func (r *Registration) Flows() (*ebpf.Map, *bpf.Decoder, error) { return r.decodable(flowsMap) }

func (r *Registration) decodable(name string) (*ebpf.Map, *bpf.Decoder, error) {
	m, err := r.mapNamed(name)
	if err != nil {
		return nil, nil, err
	}
	algorithm, err := bpf.Find(r.Algorithm)
	if err != nil {
		return nil, nil, err
	}
	decoder, err := algorithm.Decoder()
	return m, decoder, err
}

// Listen starts to receive events, which takes the right to write to the pins. A name has one
// listener at a time. Close it before the registration.
func (r *Registration) Listen() (*maps.Events, error) {
	var source maps.EventSource
	var err error
	if source.Ring, source.Decoder, err = r.decodable(eventsMap); err != nil {
		return nil, err
	}
	if source.Listening, err = r.mapNamed(listeningMap); err != nil {
		return nil, err
	}
	if source.Counters, err = r.Counters(); err != nil {
		return nil, err
	}
	if r.folder.dir == "" {
		return maps.Listen(source)
	}

	unlock, err := bpffs.TryLock(r.folder.path(listenerLock))
	if errors.Is(err, bpffs.ErrLocked) {
		return nil, fmt.Errorf("another process is tracing %s, and each event reaches only one; end that first", r.Name)
	} else if err != nil {
		return nil, explainAccess(err)
	}
	ring, ringErr := r.folder.open(r.record.pinOf(eventsMap), true)
	listening, listeningErr := r.folder.open(r.record.pinOf(listeningMap), true)
	source.Ring, source.Listening = ring, listening
	source.Release = func() {
		_, _ = ring.Close(), listening.Close()
		unlock()
	}
	var events *maps.Events
	if err = errors.Join(ringErr, listeningErr); err == nil {
		events, err = maps.Listen(source)
	}
	if err != nil {
		source.Release()
	}
	return events, err
}
