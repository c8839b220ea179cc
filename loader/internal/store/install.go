package store

import (
	"context"
	"errors"
	"time"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/structops"
	"ssctl/internal/version"
	"ssctl/loader/internal/code"
	"ssctl/maps"
)

// Installation is new code for a folder.
type Installation struct {
	Code code.Code
	// Old is what the code replaces, or nil.
	Old *Handle
	// Values, unless nil, are the parameters of a new map.
	Values bpf.Values
	// Prepare is called last before the record is written. It may fill the maps and edit the record.
	Prepare func(*Handle) error
	// Remark hears of state that is not carried over.
	Remark func(string)

	// afresh is set if Old is what an unload has left.
	afresh bool
}

// Install registers new code in the folder:
//
//	verify -> pin beside the old -> write the record -> register
//
// Up to the record nothing has changed; after it, any session can do the rest.
func (f Folder) Install(ctx context.Context, k *code.Kernel, in Installation) (*Record, error) {
	replaced := in.Old
	var rec *Record
	var err error
	if replaced == nil {
		if in.Old, err = f.openLeftover(); in.Old != nil {
			in.afresh = true
			defer in.Old.Close()
		}
	}
	if err == nil {
		rec, err = f.install(ctx, k, in)
	}
	if err != nil && (rec != nil || in.afresh) {
		err = errors.Join(err, f.abandon(ctx, replaced))
	}
	if err != nil {
		return nil, err
	}
	return rec, nil
}

// install returns a record once it has touched the folder, even with an error.
func (f Folder) install(ctx context.Context, k *code.Kernel, in Installation) (*Record, error) {
	schemas, err := in.Code.Schemas()
	if err != nil {
		return nil, err
	}
	shared := sharedMaps(in.Old, in.Code, schemas)
	v, err := verify(k, in.Code, f.Name, shared)
	if err != nil {
		return nil, err
	}
	defer v.Close()

	if in.Old != nil {
		v.record.succeed(in.Old)
	}
	if in.Old != nil && !in.afresh {
		v.record.Owner, v.record.Since, v.record.ImpliedRevision = in.Old.Record.Owner, in.Old.Record.Since, in.Old.Record.ImpliedRevision
	}
	err = v.pinAll(f, shared)
	if err == nil {
		err = in.fill(v.handle(f, pinnedInner{f}))
	}
	if err == nil {
		err = ctx.Err()
	}
	if err == nil {
		err = f.Write(v.record)
	}
	if err == nil {
		err = f.Register(ctx, v.record)
	}
	return v.record, err
}

// verified is code that the kernel has accepted, with the record that describes it.
type verified struct {
	*code.Verified
	record *Record
}

func verify(k *code.Kernel, c code.Code, name string, shared map[string]*ebpf.Map) (*verified, error) {
	schemas, err := c.Schemas()
	if err != nil {
		return nil, err
	}
	v, err := k.Verify(c, name, shared)
	if err != nil {
		return nil, err
	}
	rec := &Record{
		Layout: LayoutVersion, Algorithm: c.Name, Build: c.Build(), Version: version.String(),
		Since: time.Now().UTC(), Reno: !k.Cubic, Linked: k.Links, BBR: bbrLayout(k.BBR),
		Parameters: recordParameters(c.Algorithm), Slots: c.Slots(), Maps: map[string]pinnedMap{}, Tables: c.Tables, Lacking: k.Lacking(),
	}
	if c.Algorithm != nil {
		rec.Revision = c.Algorithm.Revision
	}
	rec.Ops, err = structops.ID(v.Ops)
	for name, schema := range schemas {
		if m := v.Collection.Maps[name]; m != nil {
			id, idErr := structops.ID(m)
			rec.Maps[name], err = pinnedMap{id, schema}, errors.Join(err, idErr)
		}
	}
	if err != nil {
		v.Close()
		return nil, err
	}
	return &verified{v, rec}, nil
}

func (v *verified) pinAll(f Folder, shared map[string]*ebpf.Map) error {
	if err := bpffs.Mkdir(f.Dir); err != nil {
		return ExplainAccess(err)
	}
	rec := v.record
	for name := range rec.Maps {
		if shared[name] != nil {
			continue
		}
		if err := f.pinMap(v.Collection.Maps[name], rec.pinOf(name)); err != nil {
			return err
		}
	}
	rec.Pending = &pendingOps{}
	if !rec.Linked {
		rec.Pending.Value = v.Value.Bytes
		for offset, program := range v.Value.Programs {
			rec.Pending.Programs = append(rec.Pending.Programs, offset)
			if err := f.pin(program, programPin(rec.Ops, offset)); err != nil {
				return err
			}
		}
		if err := f.pin(v.Anchor, anchorPin(rec.Ops)); err != nil {
			return err
		}
	}
	return f.pinMap(v.Ops, pin{opsMap, rec.Ops})
}

// handle borrows the collection's maps.
func (v *verified) handle(f Folder, inner maps.InnerMaps) *Handle {
	h := &Handle{Record: v.record, Folder: f, inner: inner, maps: map[pin]*ebpf.Map{}}
	for name := range v.record.Maps {
		h.maps[v.record.pinOf(name)] = v.Collection.Maps[name]
	}
	return h
}

// fill gives the new maps their first contents.
func (in Installation) fill(h *Handle) error {
	isNew := func(name string) bool {
		return h.Has(name) && (in.Old == nil || in.Old.Record.pinOf(name) != h.Record.pinOf(name))
	}
	if (isNew(ParamsMap) || in.afresh) && in.Values != nil {
		if err := h.SetValues(in.Values); err != nil {
			return err
		}
	}
	if isNew(ArmsMap) && in.Old != nil {
		if err := copyArms(in.Old, h); err != nil {
			return err
		}
	}
	if in.Old != nil && !in.afresh {
		remarks, err := copyTables(in.Old, h)
		if err != nil {
			return err
		}
		for _, remark := range remarks {
			in.Remark(remark)
		}
	}
	return in.Prepare(h)
}

func copyArms(from, to *Handle) error {
	arms, err := maps.NewCounters(maps.Tally{Arms: from.maps[from.Record.pinOf(ArmsMap)]}).Arms()
	counters := maps.NewCounters(maps.Tally{Arms: to.maps[to.Record.pinOf(ArmsMap)]})
	for _, arm := range arms {
		err = errors.Join(err, counters.AddArm(arm))
	}
	return err
}

// abandon returns to the state before a failed install.
func (f Folder) abandon(ctx context.Context, old *Handle) error {
	if old == nil {
		return f.Discard(ctx)
	}
	if err := f.Write(old.Record); err != nil {
		return err
	}
	return f.tidy(old.Record)
}
