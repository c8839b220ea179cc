package loader

import (
	"cmp"
	"errors"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/maps"
)

// install puts new code under a name, in place of old unless that is nil:
//
//	verify -> pin beside the old -> write the record -> register -> rewrite defaults -> tidy
//
// Up to the record nothing has changed; after it, any session can do the rest.
func (s *Session) install(f folder, old *Registration, c code, values bpf.Values, options Options) (Outcome, error) {
	k, err := s.kernel()
	if err != nil {
		return Outcome{}, err
	}
	if err := checkDefaultIsWritable(f.name); err != nil {
		return Outcome{}, err
	}
	layouts, err := c.Layouts()
	if err != nil {
		return Outcome{}, err
	}
	shared := sharedMaps(old, c, layouts)
	v, err := k.verify(c, f.name, layouts, shared)
	if err != nil {
		return Outcome{}, err
	}
	defer v.close()

	rec := v.record
	if old != nil {
		rec.succeed(old)
	} else {
		rec.Owner, rec.Previous = cmp.Or(options.Owner, ByHand), currentDefaults(f.name)
	}
	err = v.pinAll(f, shared)
	if err == nil {
		err = v.fill(f, old, values, options.Prepare)
	}
	if err == nil {
		err = s.ctx.Err()
	}
	if err == nil {
		err = f.write(rec)
	}
	if err == nil {
		err = s.register(f, rec)
	}
	if err != nil {
		return Outcome{}, errors.Join(err, s.abandon(f, old))
	}
	if rec.Reno && c.algorithm != nil {
		s.host.notef("%s goes on as Reno after start-up, because %s.", f.name, k.NoCubic)
	}
	return s.settle(f, rec)
}

// sharedMaps returns the old maps that the new code can go on using.
func sharedMaps(old *Registration, c code, layouts map[string]string) map[string]*ebpf.Map {
	shared := map[string]*ebpf.Map{}
	if old == nil {
		return shared
	}
	for name, fingerprint := range layouts {
		if m, err := old.anyLayout(name); err == nil && old.record.Maps[name].Fingerprint == fingerprint {
			shared[name] = m
		}
	}
	// A fingerprint does not cover what the numbers mean.
	if _, err := old.Values(); err != nil || old.Algorithm != c.name || !old.record.sameParameters(c.algorithm) {
		delete(shared, paramsMap)
	}
	return shared
}

// succeed takes over what outlasts a build.
func (r *record) succeed(old *Registration) {
	r.Owner, r.Since, r.Previous = old.record.Owner, old.record.Since, old.record.Previous
	r.OldOps = append(slices.Clone(old.record.OldOps), old.record.Ops)
	retire := func(name string, id ebpf.MapID) ebpf.MapID {
		if id == r.Maps[name].ID || old.maps[pin{name, id}] == nil {
			return 0
		}
		return id
	}
	for _, tally := range append(slices.Clone(old.record.Retired), old.record.tally()) {
		tally.Counters, tally.Arms = retire(countersMap, tally.Counters), retire(armsMap, tally.Arms)
		if tally.Counters != 0 || tally.Arms != 0 {
			r.Retired = append(r.Retired, tally)
		}
	}
}

func (v *verified) pinAll(f folder, shared map[string]*ebpf.Map) error {
	if err := bpffs.Mkdir(f.dir); err != nil {
		return explainAccess(err)
	}
	rec := v.record
	for name := range rec.Maps {
		if shared[name] != nil {
			continue
		}
		if err := f.pinMap(v.collection.Maps[name], rec.pinOf(name)); err != nil {
			return err
		}
	}
	rec.Pending = &pendingOps{}
	if !rec.Linked {
		rec.Pending.Value = v.value.Bytes
		for offset, program := range v.value.Programs {
			rec.Pending.Programs = append(rec.Pending.Programs, offset)
			if err := f.pin(program, programPin(rec.Ops, offset)); err != nil {
				return err
			}
		}
		if err := f.pin(v.anchor, anchorPin(rec.Ops)); err != nil {
			return err
		}
	}
	return f.pinMap(v.ops, pin{opsMap, rec.Ops})
}

// registration borrows the collection's maps.
func (v *verified) registration(name string, f folder, shelf maps.Shelf) *Registration {
	r := &Registration{Info: v.record.info(name), record: v.record, folder: f, shelf: shelf, maps: map[pin]*ebpf.Map{}}
	r.Outdated = false
	for name := range v.record.Maps {
		r.maps[v.record.pinOf(name)] = v.collection.Maps[name]
	}
	return r
}

// fill gives the new maps their first contents.
func (v *verified) fill(f folder, old *Registration, values bpf.Values, prepare func(*Registration) error) error {
	r := v.registration(f.name, f, pinShelf{f})
	isNew := func(name string) bool {
		return r.has(name) && (old == nil || old.record.pinOf(name) != r.record.pinOf(name))
	}
	if isNew(paramsMap) && values != nil {
		if err := r.setValues(values); err != nil {
			return err
		}
	}
	if isNew(armsMap) && old != nil {
		if err := copyArms(old, r); err != nil {
			return err
		}
	}
	if prepare != nil {
		return prepare(r)
	}
	if r.has(rulesMap) && old != nil {
		return carryRules(old, r)
	}
	return nil
}

func copyArms(from, to *Registration) error {
	arms, err := maps.NewCounters(maps.Tally{Arms: from.maps[from.record.pinOf(armsMap)]}).Arms()
	counters := maps.NewCounters(maps.Tally{Arms: to.maps[to.record.pinOf(armsMap)]})
	for _, arm := range arms {
		err = errors.Join(err, counters.AddArm(arm))
	}
	return err
}

// abandon returns to the state before a failed install.
func (s *Session) abandon(f folder, old *Registration) error {
	if old == nil {
		return s.discard(f)
	}
	if err := f.write(old.record); err != nil {
		return err
	}
	return f.tidy(old.record)
}
