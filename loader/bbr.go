package loader

import (
	"errors"
	"fmt"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/store"
)

// ErrNoBBR means that avoidance=bbr was asked for, and the kernel has no BBR.
var ErrNoBBR = errors.New("avoidance=bbr needs the kernel's BBR, which is not there")

// BBRState says what becomes of flows under avoidance=bbr. It is empty under any other avoidance.
type BBRState string

// The states.
const (
	// BBRSeeded flows tell BBR when their path is full, and at what rate.
	BBRSeeded BBRState = "seeded"
	// BBRUnseeded flows leave BBR to repeat its start-up.
	BBRUnseeded BBRState = "unseeded"
	// BBRMissing flows are refused, and go on as CUBIC.
	BBRMissing BBRState = "missing"
)

// CheckBBR returns [ErrNoBBR] if the wanted values turn to avoidance=bbr and the kernel has no BBR.
// Given CAP_NET_ADMIN, the question loads its module. Loaded values that ask for BBR already are
// never refused, so that a module's removal blocks no upgrade and no other change.
func CheckBBR(algorithm *bpf.Algorithm, loaded, wanted bpf.Values) error {
	if !usesBBR(algorithm, wanted) || usesBBR(algorithm, loaded) {
		return nil
	}
	exists, err := tcpcc.Exists("bbr")
	if err == nil && !exists {
		err = fmt.Errorf("%w; run 'modprobe tcp_bbr', boot a kernel built with CONFIG_TCP_CONG_BBR, or choose avoidance=cubic", ErrNoBBR)
	}
	return err
}

func usesBBR(algorithm *bpf.Algorithm, values bpf.Values) bool {
	if algorithm == nil {
		return false
	}
	p, err := algorithm.Parameter("avoidance")
	value, given := values[p.Key]
	return err == nil && given && p.Format(value) == "bbr"
}

// needsReseeding reports whether the kernel's BBR has come, or changed, since the code was loaded.
// The verifier wants the places in BBR's state as constants, so only new code can follow.
func needsReseeding(rec *store.Record, kernel func() (*code.Kernel, error)) bool {
	k, err := kernel()
	return err == nil && k.LookForBBR() && rec.BBR.Layout() != k.BBR
}

// adoptBBR follows a change of parameters, which stands whatever comes of this.
func (s *Session) adoptBBR(name string) {
	r, err := s.store.Open(name, false)
	if err != nil {
		return
	}
	defer r.Close()
	algorithm, _ := r.Record.Definitions()
	if values, err := r.Values(); err != nil || !usesBBR(algorithm, values) {
		return
	}
	// A change of parameters must neither bring another build nor lose CUBIC.
	if r.Record.Outdated() || !needsReseeding(r.Record, s.kernel) || !s.probed.Cubic && !r.Record.Reno {
		s.noteBBR(name)
		return
	}
	switch outcome, err := s.upgrade(name); {
	case err != nil:
		s.host.notef("Could not load %s again: %v", name, err)
		s.noteBBR(name)
	case outcome.OldUsers > 0:
		s.host.notef("Loaded %s again, since the kernel's BBR came after it. Listeners that had selected it leave BBR unseeded until their servers restart.", name)
	default:
		s.host.notef("Loaded %s again, since the kernel's BBR came after it.", name)
	}
}

// noteBBR tells what status would about a congestion control's hand-over.
func (s *Session) noteBBR(name string) {
	r, err := s.store.Open(name, false)
	if err != nil {
		return
	}
	defer r.Close()
	switch _, p := examineBBR(r); {
	case p.Repair != "":
		s.host.notef("%s; run '%s'.", p.What, p.Repair)
	case p.What != "":
		s.host.notef("%s.", p.What)
	}
}

// examineBBR loads no module, as a flow's hand-over loads none. The problem is empty if there is none.
func examineBBR(r *store.Handle) (BBRState, Problem) {
	name := r.Folder.Name
	algorithm, _ := r.Record.Definitions()
	if values, err := r.Values(); err != nil || !usesBBR(algorithm, values) {
		return "", Problem{}
	}
	if registered, err := tcpcc.Registered("bbr"); err == nil && !registered {
		return BBRMissing, Problem{name, name + " has avoidance=bbr, but the kernel's BBR is not there, so flows go on as CUBIC", "modprobe tcp_bbr && ssctl upgrade " + name}
	}
	loaded, state := r.Record.BBR.Layout(), BBRSeeded
	if loaded == (bpf.BBRLayout{}) {
		state = BBRUnseeded
	}
	const unseeded = " leaves BBR unseeded, so that it repeats its start-up, because "
	switch now, err := Probe(); {
	case err != nil && state == BBRUnseeded:
		return state, Problem{name, name + unseeded + "its state was not known at the load", "ssctl upgrade " + name}
	case err == nil && now.BBR != loaded:
		return BBRUnseeded, Problem{name, name + " was loaded before the kernel's present BBR, and cannot seed it", "ssctl upgrade " + name}
	case state == BBRUnseeded:
		return state, Problem{name, name + unseeded + now.Unseeded, ""}
	default:
		return state, Problem{}
	}
}
