package loader

import (
	"cmp"

	"ssctl/bpf"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/defaults"
	"ssctl/loader/internal/policy"
	"ssctl/loader/internal/store"
)

// install registers new code, in place of old unless that is nil.
func (s *Session) install(f store.Folder, old *store.Handle, d Decision) (Outcome, error) {
	c, values, options := d.code, d.values, d.options
	k, err := s.kernel()
	if err != nil {
		return Outcome{}, err
	}
	if err := defaults.CheckMovable(f.Name); err != nil {
		return Outcome{}, err
	}
	if usesBBR(c.Algorithm, values) {
		k.LookForBBR()
	}
	remark := func(remark string) { s.host.notef("%s: %s", f.Name, remark) }
	rec, err := f.Install(s.ctx, k, store.Installation{Code: c, Old: old, Values: values, Remark: remark, Prepare: func(h *store.Handle) (err error) {
		if old == nil {
			h.Record.Owner = string(cmp.Or(options.Owner, ByHand))
			h.Record.Pending.StaleDefaults, err = s.defaults.RememberAll(f.Name)
		}
		switch {
		case err != nil:
		case options.Prepare != nil:
			err = options.Prepare(&Registration{infoOf(h), h})
		case old != nil && c.Name == bpf.PolicyKind:
			err = policy.CarryRules(old, h)
		}
		return err
	}})
	if err != nil {
		return Outcome{}, err
	}
	for _, lack := range Lacks() {
		switch {
		case !rec.Lacks(lack) || lack == code.BBRState: // That is told of where it matters.
		case lack == code.Cubic:
			s.host.notef("%s goes on as Reno after start-up, because %s.", f.Name, k.NoCubic)
		default:
			s.host.notef("%s: the kernel %s.", f.Name, lack.Loss)
		}
	}
	return s.finishLoad(f, rec)
}

// finishLoad points the defaults at the code that is registered now, and ends the change.
func (s *Session) finishLoad(f store.Folder, rec *store.Record) (Outcome, error) {
	var moved defaults.Moved
	if rec.Pending != nil && (len(rec.OldOps) > 0 || rec.Pending.StaleDefaults) || f.Users(rec.OldOps...) > 0 {
		moved.Renew(f.Name)
		if len(moved.Defaults) > 0 && f.Users(rec.OldOps...) > 0 {
			moved.Renew(f.Name) // A namespace made meanwhile has inherited the old code.
		}
	}
	outcome := Outcome{Name: f.Name, Algorithm: rec.Algorithm, OldUsers: f.Users(rec.OldOps...)}.with(moved)
	if rec.Pending != nil {
		if err := f.TellOldCode(rec); err != nil {
			s.host.notef("The old code of %s keeps its parameters: %v", f.Name, err)
		}
		rec.Pending = nil
		if err := f.Write(rec); err != nil {
			return outcome, err
		}
	}
	return outcome, f.ForgetOldCode(rec)
}
