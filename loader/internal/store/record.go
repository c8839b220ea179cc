package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/layout"
	"ssctl/loader/internal/code"
)

// LayoutVersion counts the changes to the record and the folder that an older ssctl would misread.
// The layouts of the maps are not among them: the record describes those.
const LayoutVersion = 1

// ErrNewerLayout means that a later ssctl has written the state, and this one must not touch it.
var ErrNewerLayout = errors.New("loaded by a newer ssctl")

// Record describes a registration fully, so that any build can read and upgrade it. Writing it
// is the one step that commits a change; the next session finishes whatever should have followed.
type Record struct {
	Layout    int       `json:"layout"`
	Algorithm string    `json:"algorithm"`
	Build     string    `json:"build"`
	Version   string    `json:"version"`
	Owner     string    `json:"owner"`
	Reno      bool      `json:"reno"`
	Since     time.Time `json:"since"`
	// Revision is the algorithm's. The trials that a release began took theirs for granted, and
	// ImpliedRevision is that one, or 0 if no release has loaded the congestion control.
	Revision        uint32     `json:"revision,omitempty"`
	ImpliedRevision uint32     `json:"implied_revision,omitempty"`
	Tables          bpf.Tables `json:"tables,omitzero"`

	Parameters []parameter          `json:"parameters"`
	Slots      []string             `json:"slots"`
	Maps       map[string]pinnedMap `json:"maps"`
	Ops        ebpf.MapID           `json:"ops"`
	Linked     bool                 `json:"linked"`
	BBR        bbrLayout            `json:"bbr,omitzero"`
	// Lacking is as in [code.Features.Lacking].
	Lacking []string `json:"lacking,omitempty"`

	// OldOps is replaced code that sockets or namespaces still run.
	OldOps []ebpf.MapID `json:"old_ops"`
	// OldMaps holds the earlier generations of the maps, the newest first. Those of the counters
	// are in Retired, where every release looks for them.
	OldMaps []oldMap       `json:"old_maps,omitempty"`
	Retired []retiredTally `json:"retired"`
	// Baseline is what counters that were taken over from unloaded code held at the load.
	Baseline map[string]uint64 `json:"baseline,omitempty"`
	// Previous is only ever read, from a record of the first release.
	Previous *PreviousDefaults `json:"previous,omitempty"`

	// Pending is set until Ops has the name and the defaults point at it.
	Pending   *pendingOps `json:"pending"`
	Unloading bool        `json:"unloading"`
}

// PreviousDefaults are the defaults from before a congestion control was loaded or made the default.
type PreviousDefaults struct {
	// Host is that of the first process, and Namespaces are by cookie.
	Host       string            `json:"host"`
	Namespaces map[uint64]string `json:"namespaces"`
}

type pinnedMap struct {
	ID ebpf.MapID `json:"id"`
	layout.Schema
}

// bbrLayout is a [bpf.BBRLayout] under names that never change.
type bbrLayout struct {
	FullByte    uint32 `json:"full_byte"`
	FullMask    uint8  `json:"full_mask"`
	RateByte    uint32 `json:"rate_byte"`
	MinRTTFirst bool   `json:"min_rtt_first,omitempty"`
}

// Layout returns where the loaded code seeds BBR.
func (l bbrLayout) Layout() bpf.BBRLayout { return bpf.BBRLayout(l) }

type retiredTally struct {
	Counters ebpf.MapID `json:"counters"`
	Arms     ebpf.MapID `json:"arms"`
	Slots    []string   `json:"slots"`
}

// pendingOps is what goes into a map that needs no link. Filling it registers it, so that has to
// wait until the old code has given up the name.
type pendingOps struct {
	Value []byte `json:"value"`
	// Programs are offsets in Value. Each has a pin.
	Programs []uint32 `json:"programs"`
	// StaleDefaults is set if some default is left from an earlier registration of the same name.
	StaleDefaults bool `json:"stale_defaults"`
}

// parameter is a [bpf.Parameter] under names that never change.
type parameter struct {
	Key     string   `json:"key"`
	Help    string   `json:"help"`
	Kind    bpf.Kind `json:"kind"`
	Default uint32   `json:"default"`
	Min     uint32   `json:"min"`
	Max     uint32   `json:"max"`
	Choices []string `json:"choices"`
	Zero    string   `json:"zero"`
}

func recordParameters(algorithm *bpf.Algorithm) []parameter {
	if algorithm == nil {
		return nil
	}
	var parameters []parameter
	for _, p := range algorithm.Parameters {
		parameters = append(parameters, parameter(p))
	}
	return parameters
}

// SameParameters reports whether the algorithm defines its parameters as the loaded code does.
func (r *Record) SameParameters(algorithm *bpf.Algorithm) bool {
	return slices.EqualFunc(r.Parameters, recordParameters(algorithm), func(a, b parameter) bool {
		a.Help = b.Help
		return reflect.DeepEqual(a, b)
	})
}

// Definitions returns the catalogue's entry if that fits the loaded code, or else a stand-in.
func (r *Record) Definitions() (algorithm *bpf.Algorithm, current bool) {
	if algorithm, err := bpf.Find(r.Algorithm); err == nil && r.SameParameters(algorithm) {
		return algorithm, true
	}
	return standIn(r.Algorithm, r.Parameters), false
}

func standIn(name string, parameters []parameter) *bpf.Algorithm {
	algorithm := &bpf.Algorithm{Name: name}
	for _, p := range parameters {
		algorithm.Parameters = append(algorithm.Parameters, bpf.Parameter(p))
	}
	return algorithm
}

// Lacks reports whether the kernel lacked a feature at the load. Only BBR's state can come later.
func (r *Record) Lacks(l code.Lack) bool {
	steers := r.Algorithm != bpf.PolicyKind
	switch l {
	case code.Links:
		return !r.Linked
	case code.Cubic:
		return steers && r.Reno
	case code.BBRState:
		return steers && r.BBR == bbrLayout{}
	default:
		return steers && slices.Contains(r.Lacking, l.Feature)
	}
}

// AllOps returns the old code and the present one.
func (r *Record) AllOps() []ebpf.MapID { return append(slices.Clone(r.OldOps), r.Ops) }

// mapPins returns every map that the record names, apart from old code.
func (r *Record) mapPins() []pin {
	pins := []pin{{opsMap, r.Ops}}
	for _, name := range slices.Sorted(maps.Keys(r.Maps)) {
		pins = append(pins, r.pinOf(name))
	}
	for _, m := range r.OldMaps {
		pins = append(pins, m.pin())
	}
	for _, tally := range r.Retired {
		pins = append(pins, pin{CountersMap, tally.Counters}, pin{ArmsMap, tally.Arms})
	}
	return slices.DeleteFunc(pins, func(p pin) bool { return p.id == 0 })
}

func (r *Record) pinOf(name string) pin { return pin{name, r.Maps[name].ID} }

// Read returns the record, or an error that matches [io/fs.ErrNotExist] if there is none.
func (f Folder) Read() (*Record, error) {
	text, err := bpffs.Read[json.RawMessage](f.path(recordPin))
	if err != nil && !errors.Is(err, bpffs.ErrMalformed) {
		return nil, ExplainAccess(err)
	}
	// All that every layout has in common.
	var header struct {
		Layout  int    `json:"layout"`
		Version string `json:"version"`
	}
	if json.Unmarshal(text, &header) == nil && header.Layout > LayoutVersion {
		return nil, fmt.Errorf("%s was %w (version %q, state layout %d; this one knows up to %d); use that version, or unload with it before going back to this one",
			f.Name, ErrNewerLayout, header.Version, header.Layout, LayoutVersion)
	}
	var rec Record
	if json.Unmarshal(text, &rec) != nil || rec.Layout < 1 {
		return nil, fmt.Errorf("the record of %s is %w; run 'ssctl unload %[1]s' and load it again", f.Name, bpffs.ErrMalformed)
	}
	rec.completeRelease()
	return &rec, nil
}

// Write replaces the record in a single step.
func (f Folder) Write(rec *Record) error {
	defer Step()
	return bpffs.Write(f.path(recordPin), rec)
}

// Outdated reports whether this binary holds another build of the algorithm, or none.
func (r *Record) Outdated() bool {
	c, err := code.Find(r.Algorithm)
	return err != nil || c.Build() != r.Build
}

// Changed returns the values that are not at their defaults, as KEY=VALUE.
func (r *Record) Changed(values bpf.Values) (changed []string) {
	algorithm, _ := r.Definitions()
	for _, p := range algorithm.Parameters {
		if values[p.Key] != p.Default {
			changed = append(changed, p.Key+"="+p.Format(values[p.Key]))
		}
	}
	return changed
}
