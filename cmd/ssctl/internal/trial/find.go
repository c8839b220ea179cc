package trial

import (
	"slices"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
	"ssctl/loader"
)

// Find reports on the splits that each of the words names, as its policy, its rule or one of its arms.
func Find(policies []loader.Policy, words []string, options Options) ([]Report, error) {
	reports := []Report{}
	var known, arms []string
	for _, policy := range policies {
		for _, rule := range policy.Rules {
			if !rule.Split() {
				continue
			}
			names := []string{policy.Name, rule.Label}
			for _, arm := range rule.Arms {
				names = append(names, arm.Name)
			}
			known = append(known, names...)
			if !slices.ContainsFunc(words, func(word string) bool { return !slices.Contains(names, word) }) {
				reports, arms = append(reports, Compare(policy.Name, rule, options)), append(arms, names[2:]...)
			}
		}
	}
	for _, word := range words {
		if len(known) == 0 {
			return nil, invalid.Errorf("no trial is running, so none has %q; add a split to the policy, and run 'ssctl apply'", word)
		} else if !slices.Contains(known, word) {
			return nil, invalid.Errorf("no trial has a policy, rule or arm %q; %s", word, hint(word, known))
		}
	}
	switch {
	case len(words) > 0 && len(reports) == 0:
		return nil, invalid.Errorf("no one trial has all of %q; see 'ssctl policy'", words)
	case len(reports) > 0 && options.Baseline != "" && !slices.Contains(arms, options.Baseline):
		return nil, invalid.Errorf("%q is no arm, and cannot be the baseline; %s", options.Baseline, hint(options.Baseline, arms))
	}
	return reports, nil
}

func hint(word string, candidates []string) string {
	return suggest.Hint(word, slices.Compact(slices.Sorted(slices.Values(candidates))))
}
