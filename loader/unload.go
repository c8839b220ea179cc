package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/namespaces"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
)

// Unload puts back the earlier default wherever the name is the default, and unregisters it.
// Sockets that run it go on doing so. A name that is not loaded is [Unchanged].
func (s *Session) Unload(name string) (Outcome, error) {
	if err := s.ctx.Err(); err != nil {
		return Outcome{}, err
	}
	if bpf.CheckName(name) != nil {
		return Outcome{}, s.host.notLoaded(name)
	}
	f := s.host.folder(name)
	rec, err := f.read()
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, bpffs.ErrMalformed) {
		return s.unloadRemains(f)
	} else if err != nil {
		return Outcome{}, err
	}
	if err := checkDefaultIsWritable(name); err != nil {
		return Outcome{}, err
	}
	r, err := f.registration(rec, false)
	if err != nil {
		return Outcome{}, err
	}
	restore := s.restorer(r)
	_ = r.Close()

	rec.Unloading = true
	if err := f.write(rec); err != nil {
		return Outcome{}, err
	}
	outcome, err := s.finishUnload(f, rec)
	s.onRollback(func() error {
		if err := restore(); err != nil {
			return err
		}
		for _, d := range outcome.Defaults {
			if err := d.place.Do(func() error { return tcpcc.SetDefault(name) }); err != nil {
				return err
			}
		}
		return nil
	})
	return outcome, err
}

// unloadAll unloads every name that it can.
func (s *Session) unloadAll() ([]Outcome, error) {
	names, err := s.host.folderNames()
	outcomes, unloadErr := eachName(names, s.Unload)
	return outcomes, errors.Join(err, unloadErr, s.releaseAllClaims(), sweepIfAble())
}

func (s *Session) finishUnload(f folder, rec *record) (Outcome, error) {
	outcome := Outcome{Name: f.name, Algorithm: rec.Algorithm, Action: Unloaded, Routes: routesOf(f.name)}
	all := append(slices.Clone(rec.OldOps), rec.Ops)
	// Defaults first, so that a name which is the default can always be selected too.
	rewriteDefaults(&outcome, rec.Previous.successors(f.name))
	if err := s.unregister(f); err != nil {
		return outcome, fmt.Errorf("unregister %s: %w", f.name, err)
	}
	if len(outcome.Defaults) > 0 && f.users(all...) > 0 {
		rewriteDefaults(&outcome, rec.Previous.successors(f.name)) // A namespace made meanwhile has inherited it.
	}
	outcome.OldUsers = f.users(all...)
	s.strayArms, s.unloaded = s.strayArms || rec.Algorithm == bpf.PolicyKind, append(s.unloaded, f.name)
	if err := errors.Join(s.bequeath(f.name, rec.Previous), s.forgetClaims(f.name)); err != nil {
		return outcome, err
	}
	return outcome, s.discard(f)
}

// unloadRemains clears up after a name whose record is gone.
func (s *Session) unloadRemains(f folder) (Outcome, error) {
	outcome := Outcome{Name: f.name, Action: Unchanged}
	if f.has(recordPin) {
		outcome.Action = Unloaded
	}
	before, err := tcpcc.Exists(f.name)
	if err := errors.Join(err, s.discard(f), sweepIfAble()); err != nil {
		return outcome, err
	}
	if exists, err := tcpcc.Exists(f.name); err != nil {
		return outcome, err
	} else if exists {
		return outcome, invalid.Errorf("%s is %w here: %s", f.name, ErrNotLoaded, foreignOwner)
	}
	rewriteDefaults(&outcome, currentDefaults(f.name).successors(f.name))
	if before || len(outcome.Defaults) > 0 {
		outcome.Action = Unloaded
	}
	loaded, _ := s.Names()
	if meant, isNear := suggest.Nearest(f.name, loaded); isNear && outcome.Action == Unchanged {
		s.host.notef("Did you mean %q?", meant)
	}
	return outcome, nil
}

// discard unregisters and removes a folder, whatever it holds.
func (s *Session) discard(f folder) error {
	if err := s.unregister(f); err != nil {
		return err
	}
	if err := f.remove(recordPin); err != nil {
		return err
	}
	return os.RemoveAll(f.dir)
}

func routesOf(name string) (routes []string) {
	all, _ := namespaces.List()
	for _, ns := range all {
		_ = ns.Do(func() error { // What cannot be entered is counted with the defaults.
			destinations, err := tcpcc.Routes(name)
			for _, destination := range destinations {
				routes = append(routes, fmt.Sprintf("%s in %v", destination, ns))
			}
			return err
		})
	}
	return routes
}
