package loader

import (
	"time"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/loader/internal/store"
	"ssctl/maps"
)

// Owner says who looks after a registration.
type Owner string

// The owners.
const (
	ByHand  Owner = "hand"
	ByApply Owner = "apply"
	ByTry   Owner = "try"
)

// Info describes a registration.
type Info struct {
	// Name is what sockets select, and Algorithm the code behind it.
	Name, Algorithm string
	// Build identifies the compiled code, and Version the ssctl that loaded it.
	Build, Version string
	Owner          Owner
	// Since is when it was loaded, and its counters began. An upgrade keeps it.
	Since time.Time
	// Reno is set if the kernel offered no CUBIC, so that flows go on as Reno after start-up.
	Reno bool
	// Outdated is set if this binary holds another build of the algorithm, or none.
	Outdated bool
	// Revision is that of the loaded code, as in [bpf.Algorithm].
	Revision uint32
}

func infoOf(h *store.Handle) Info {
	r := h.Record
	return Info{h.Folder.Name, r.Algorithm, r.Build, r.Version, Owner(r.Owner), r.Since, r.Reno, r.Outdated(), r.Revision}
}

// Registration is an open congestion control. What its methods return is valid until Close.
type Registration struct {
	Info
	handle *store.Handle
}

func registration(h *store.Handle, err error) (*Registration, error) {
	if err != nil {
		return nil, err
	}
	return &Registration{infoOf(h), h}, nil
}

// LoadPrivate registers an algorithm under a new random name, without pins. Keys missing from
// values have their defaults. Close unregisters it, and so does the end of the process, except
// on a kernel without links: there the next load or session with CAP_SYS_ADMIN does.
func LoadPrivate(algorithm *bpf.Algorithm, values bpf.Values) (*Registration, error) {
	if err := algorithm.Check(values); err != nil {
		return nil, err
	}
	if err := CheckBBR(algorithm, nil, values); err != nil {
		return nil, err
	}
	k, err := probeAndSweep()
	if err != nil {
		return nil, err
	}
	if k.NoHandOver && usesBBR(algorithm, values) {
		return nil, ErrNoHandOver
	}
	return registration(store.Private(k, algorithm, values))
}

// LoadPrivateWith is [LoadPrivate] for an algorithm and parameters as people write them, units
// included: LoadPrivateWith("hystartpp", "min_rtt_thresh=8ms").
func LoadPrivateWith(algorithm string, settings ...string) (*Registration, error) {
	found, err := bpf.Find(algorithm)
	if err != nil {
		return nil, err
	}
	values, err := found.Assign(nil, settings...)
	if err != nil {
		return nil, err
	}
	return LoadPrivate(found, values)
}

// Open opens a loaded congestion control for reading, or returns [ErrNotLoaded]. That may be a
// private one of this process, which the new registration's Close does not end.
func (h Host) Open(name string) (*Registration, error) {
	if private, err := store.OpenPrivate(name); private != nil || err != nil {
		return registration(private, err)
	}
	return registration(h.store().Open(name, false))
}

// Close releases the descriptors. A private registration ends with that; any other stays loaded.
func (r *Registration) Close() error { return r.handle.Close() }

// Superseded reports whether the congestion control has been upgraded or unloaded since it was opened.
func (r *Registration) Superseded() bool { return r.handle.Superseded() }

// Params returns the parameters, whichever build was loaded. Setting them takes a registration
// that is private or from [Session.Open].
func (r *Registration) Params() (*maps.Params, error) { return r.handle.Params() }

// Values is short for getting the values of [Registration.Params].
func (r *Registration) Values() (bpf.Values, error) { return r.handle.Values() }

// Counters returns the counters, whichever build was loaded, those from before upgrades included.
func (r *Registration) Counters() (*maps.Counters, error) { return r.handle.Counters() }

// Counts is short for reading [Registration.Counters].
func (r *Registration) Counts() (maps.Counts, error) {
	counters, err := r.Counters()
	if err != nil {
		return nil, err
	}
	return counters.Read()
}

// Tables returns what the code was loaded with.
func (r *Registration) Tables() bpf.Tables { return r.handle.Record.Tables }

// Paths returns the records of paths and prefixes.
func (r *Registration) Paths() (*maps.Paths, error) {
	if _, err := r.handle.AnyLayout(store.PathsMap); err != nil {
		return nil, err
	}
	return maps.PathsIn(r.handle), nil
}

// Storage is a map of socket storage, and the decoder of its values.
type Storage = store.Decodable

// Storages returns the loaded code's socket storage, and then that of older code that is still in use.
func (r *Registration) Storages() ([]Storage, error) { return r.handle.Decodables(store.FlowsMap) }

// Flows returns the first of [Registration.Storages].
func (r *Registration) Flows() (*ebpf.Map, *bpf.Decoder, error) {
	all, err := r.Storages()
	if err != nil {
		return nil, nil, err
	}
	return all[0].Map, all[0].Decoder, nil
}

// Listen starts to receive events, which takes the right to write to the pins. There is one
// listener at a time. Close it before the registration.
func (r *Registration) Listen() (*maps.Events, error) { return r.handle.Listen() }
