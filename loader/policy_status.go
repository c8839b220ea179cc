package loader

import (
	"fmt"
	"slices"
	"strconv"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
)

func ruleLabel(rule bpf.Rule, index int) string {
	if rule.Name == "" {
		return strconv.Itoa(index + 1)
	}
	return rule.Name
}

// missingTargets has a sentence, without its first word "rule", for each target that is missing.
func missingTargets(policy string, rules []bpf.BoundRule, missing func(name string) bool) (sentences []string) {
	for i, rule := range rules {
		for _, target := range rule.Targets {
			if missing(target.Name) {
				sentences = append(sentences, fmt.Sprintf("%s of %s names %s, which is not registered, so those connections fall back to cubic; run 'ssctl apply' with its file",
					ruleLabel(rule.Rule, i), policy, target.Name))
			}
		}
	}
	return sentences
}

// addPolicy returns the number of rules, which is zero for anything but a policy.
func (s *Status) addPolicy(r *Registration) int {
	rules, _ := r.boundRules() // Its faults are reported as those of any other name.
	for _, sentence := range missingTargets(r.Name, rules, func(name string) bool {
		exists, err := tcpcc.Exists(name)
		return err == nil && !exists
	}) {
		s.problem(r.Name, "", "rule "+sentence)
	}
	return len(rules)
}

// noteOrphanedRules waits for the end of the session, in which the policy may go too.
func (s *Session) noteOrphanedRules() {
	gone := slices.DeleteFunc(s.unloaded, func(name string) bool { return s.host.folder(name).has(recordPin) })
	if s.unloaded = nil; len(gone) == 0 {
		return
	}
	names, _ := s.Names()
	for _, name := range names {
		rules, _ := s.boundRules(name)
		for _, sentence := range missingTargets(name, rules, func(target string) bool { return slices.Contains(gone, target) }) {
			s.host.notef("Rule %s.", sentence)
		}
	}
}
