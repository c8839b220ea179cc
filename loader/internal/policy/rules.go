package policy

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"ssctl/bpf"
	"ssctl/loader/internal/store"
	"ssctl/maps"
)

// Rules returns the rules that a connection would meet now.
func Rules(h *store.Handle) ([]bpf.BoundRule, error) {
	live, err := open(h)
	if err != nil {
		return nil, err
	}
	return live.Rules()
}

// SetRules replaces all rules in one step.
func SetRules(h *store.Handle, rules []bpf.BoundRule) (changed bool, err error) {
	live, err := open(h)
	if err != nil {
		return false, err
	}
	if changed, err = live.SetRules(rules); !errors.Is(err, maps.ErrOtherLayout) {
		return changed, err
	}
	for _, rule := range rules { // Older code times every connection.
		for i := range rule.Bindings {
			rule.Bindings[i].Untimed = 0
		}
	}
	return live.SetRules(rules)
}

// CarryRules gives a policy's new code the rules of the old.
func CarryRules(from, to *store.Handle) error {
	rules, err := Rules(from)
	if err != nil {
		return fmt.Errorf("the rules of %s cannot be carried over, so it stays as it is; run '%s'", from.Folder.Name, Rewrite(from.Record.Owner))
	}
	_, err = SetRules(to, rules)
	return err
}

// Rewrite returns the command that gives a policy its rules again, and loads their targets.
func Rewrite(owner string) string {
	if owner == "try" {
		return "ssctl try"
	}
	return "ssctl apply -f FILE"
}

func ruleLabel(rule bpf.Rule, number int) string { return cmp.Or(rule.Name, strconv.Itoa(number)) }

// MissingTargets has a sentence, without its first word "rule", for each target that is missing.
func MissingTargets(policy string, rules []bpf.BoundRule, missing func(name string) bool) (sentences []string) {
	for i, rule := range rules {
		for _, target := range rule.Targets {
			if missing(target.Name) {
				sentences = append(sentences, fmt.Sprintf("%s of %s names %s, which is not registered, so those connections fall back to %s",
					ruleLabel(rule.Rule, i+1), policy, target.Name, cmp.Or(rule.Fallback, "cubic")))
			}
		}
	}
	return sentences
}
