package policy

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/linux/durable"
	"ssctl/internal/text/jsonstream"
)

// Withdrawn is an arm that gets no connections, under names that outlast a reboot.
type Withdrawn struct {
	Policy string `json:"policy"`
	// Rule is the rule's name, if it has one.
	Rule  string `json:"rule,omitempty"`
	Match string `json:"match"`
	CC    string `json:"cc"`
	bpf.Withdrawal
}

func (w Withdrawn) is(other Withdrawn) bool {
	return w.Policy == other.Policy && w.Match == other.Match && w.CC == other.CC && w.Since.Unix() == other.Since.Unix()
}

// WithdrawnIn lists the arms that the rules hold back.
func WithdrawnIn(policy string, rules []bpf.BoundRule) (all []Withdrawn) {
	for _, rule := range rules {
		for i, binding := range rule.Bindings {
			if binding.Withdrawal != nil {
				all = append(all, Withdrawn{policy, rule.Name, rule.Match.String(), rule.Targets[i].Name, *binding.Withdrawal})
			}
		}
	}
	return all
}

// armIn returns the position of the arm in a split, or -1.
func (w Withdrawn) armIn(rule bpf.BoundRule) int {
	return slices.IndexFunc(rule.Targets, func(t bpf.Target) bool { return rule.Split() && t.Name == w.CC })
}

func (w Withdrawn) isFrom(rule bpf.BoundRule) bool {
	return w.armIn(rule) >= 0 && (w.Rule != "" && w.Rule == rule.Name || w.Match == rule.Match.String())
}

// HoldBack marks the withdrawn arms in the rules of a policy. If an arm's rule can no longer be
// told by its name or its conditions, the arm is held back in every split: an edit must not let it in.
// Each split keeps one arm to send its connections to.
func HoldBack(policy string, rules []bpf.BoundRule, all []Withdrawn) {
	for _, w := range all {
		recognised := slices.ContainsFunc(rules, w.isFrom)
		for _, rule := range rules {
			arm := w.armIn(rule)
			if w.Policy != policy || arm < 0 || recognised && !w.isFrom(rule) {
				continue
			}
			if len(WithdrawnIn(policy, []bpf.BoundRule{rule})) < len(rule.Targets)-1 {
				rule.Bindings[arm].Withdrawal = &w.Withdrawal
			}
		}
	}
}

// Ledger is the file in which withdrawals outlast a reboot.
type Ledger struct{ Dir string }

func (l Ledger) path() string { return filepath.Join(l.Dir, "withdrawn.json") }

// maxLedgerBytes has room for every arm of many policies.
const maxLedgerBytes = 16e6

// Read returns nothing if there is no file.
func (l Ledger) Read() (all []Withdrawn, err error) {
	file, err := os.Open(l.path())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err == nil {
		defer file.Close()
		all, err = readLedger(file)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot tell which arms have been withdrawn, from %s: %w; repair that file, or remove it to let them all in again", l.path(), err)
	}
	return all, nil
}

func readLedger(source io.Reader) (all []Withdrawn, err error) {
	r := jsonstream.NewReader(source, maxLedgerBytes)
	err = r.Each(func() error {
		more, err := jsonstream.Items(r, func(w Withdrawn) error { return cmp.Or(bpf.CheckName(w.Policy), bpf.CheckName(w.CC)) })
		all = append(all, more...)
		return err
	})
	return all, err
}

// Add records those that it does not hold yet.
func (l Ledger) Add(withdrawn []Withdrawn) error {
	all, err := l.Read()
	held := len(all)
	for _, w := range withdrawn {
		if !slices.ContainsFunc(all, func(old Withdrawn) bool { return old.is(w) }) {
			all = append(all, w)
		}
	}
	if err != nil || len(all) == held {
		return err
	}
	return l.Write(all)
}

// Remove drops the withdrawals that have ended, and reports whether there were any.
func (l Ledger) Remove(ended func(Withdrawn) bool) (found bool, err error) {
	all, err := l.Read()
	kept := slices.DeleteFunc(all, ended)
	if len(kept) == len(all) {
		return false, err
	}
	return true, l.Write(kept)
}

// Write replaces the file in one step, or removes it if there is nothing to keep.
func (l Ledger) Write(all []Withdrawn) error {
	if len(all) == 0 {
		return os.RemoveAll(l.path())
	}
	text, err := json.MarshalIndent(all, "", "  ")
	if err != nil {
		return err
	}
	return durable.Write(l.path(), append(text, '\n'))
}
