package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/namespaces"
	"ssctl/internal/linux/tcpcc"
)

// claimsName cannot be a folder's name, which has at most 15 characters.
const claimsName = "claimed-defaults"

// claim is a default that a configuration chose, as opposed to one that was set by hand. It can
// name the kernel's own algorithms, which have no record.
type claim struct {
	Name string `json:"name"`
	// Leaving is the default that Name is about to replace.
	Leaving string `json:"leaving"`
	// Previous is the default from before the first claim, unless that was Name already.
	Previous string `json:"previous"`
}

func (c claim) holds(current string) bool { return current == c.Name || current == c.Leaving }

// claims are by the cookie of the network namespace.
type claims map[uint64]claim

func (h Host) claimsPath() string { return filepath.Join(h.root(), claimsName) }

func (h Host) claims() (claims, error) {
	all, err := bpffs.Read[claims](h.claimsPath())
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, bpffs.ErrMalformed) || !bpffs.Mounted(h.root()) {
		return claims{}, nil
	}
	return all, explainAccess(err)
}

func (h Host) writeClaims(all claims) error {
	defer step()
	if len(all) == 0 {
		return errors.Join(os.RemoveAll(h.claimsPath()+"-draft"), os.RemoveAll(h.claimsPath()))
	}
	return bpffs.Write(h.claimsPath(), all)
}

func (s *Session) editClaims(edit func(claims)) error {
	before, err := s.host.claims()
	if err != nil {
		return err
	}
	after := maps.Clone(before)
	if edit(after); maps.Equal(before, after) {
		return nil
	}
	s.onRollback(func() error { return s.host.writeClaims(before) })
	return s.host.writeClaims(after)
}

// ownClaim returns the default of the caller's namespace, and the claim on it if that still holds.
func (h Host) ownClaim() (own Default, held claim, err error) {
	own, ownErr := ownDefault()
	all, err := h.claims()
	if all[own.cookie].holds(own.Name) {
		held = all[own.cookie]
	}
	return own, held, errors.Join(ownErr, err)
}

// ClaimedDefault returns the default of the caller's network namespace, and whether it is from
// [Session.ClaimDefault].
func (h Host) ClaimedDefault() (name string, claimed bool, err error) {
	own, held, err := h.ownClaim()
	return own.Name, held != claim{}, err
}

// ClaimDefault is [Session.SetDefault] for any name, the kernel's included, and for a default
// that [Session.ReleaseDefault] may take back.
func (s *Session) ClaimDefault(name string) error {
	own, held, err := s.host.ownClaim()
	if err != nil {
		return err
	}
	if held == (claim{}) && own.Name != name {
		held.Previous = own.Name
	}
	if own.Name != name {
		if err := tcpcc.CheckWritable(); err != nil {
			return err
		}
		if err := s.editClaims(func(all claims) { all[own.cookie] = claim{name, own.Name, held.Previous} }); err != nil {
			return err
		}
		if _, err = s.SetDefault(name); errors.Is(err, ErrNotLoaded) {
			err = s.writeDefault(own, name)
		}
		if errors.Is(err, unix.EPERM) && !namespaces.InFirst() {
			return fmt.Errorf("%w; outside the first network namespace, the kernel takes only the names in net.ipv4.tcp_allowed_congestion_control", err)
		}
		if err != nil {
			return err
		}
	}
	return s.editClaims(func(all claims) { all[own.cookie] = claim{Name: name, Previous: held.Previous} })
}

// ReleaseDefault puts back the default from before [Session.ClaimDefault], unless someone has
// set another since.
func (s *Session) ReleaseDefault() error {
	own, held, err := s.host.ownClaim()
	if err != nil {
		return err
	}
	if held != (claim{}) && held.Previous != own.Name {
		if held.Previous == "" || s.writeDefault(own, held.Previous) != nil {
			if _, err := s.restoreDefault(own.Name); err != nil && !errors.Is(err, ErrNotLoaded) {
				return err
			}
		}
	}
	return s.editClaims(func(all claims) { delete(all, own.cookie) })
}

// forgetClaims drops the claims on a name that is going.
func (s *Session) forgetClaims(name string) error {
	return s.editClaims(func(all claims) {
		maps.DeleteFunc(all, func(_ uint64, c claim) bool { return c.Name == name })
	})
}

// releaseAllClaims restores the defaults that name none of ours, which no unload would.
func (s *Session) releaseAllClaims() error {
	all, err := s.host.claims()
	if err != nil || len(all) == 0 {
		return err
	}
	eachDefault(func(d Default) {
		if c := all[d.cookie]; c.holds(d.Name) && c.Previous != "" && c.Previous != d.Name && !s.host.folder(d.Name).has(recordPin) {
			if tcpcc.SetDefault(c.Previous) == nil {
				s.onRollback(func() error { return d.place.Do(func() error { return tcpcc.SetDefault(d.Name) }) })
				s.host.notef("The default in %s is %s again.", d.Namespace, c.Previous)
			}
		}
	})
	return s.editClaims(func(all claims) { clear(all) })
}
