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
	for _, policy := range policies {
		for _, rule := range policy.Rules {
			if rule.Split() {
				reports = append(reports, Compare(policy, rule, options))
			}
		}
	}
	if len(reports) == 0 && len(words) > 0 {
		return nil, invalid.Errorf("no trial is running, so none has %q; start one with 'ssctl try'", words[0])
	}
	if err := checkWords(reports, words, options.Baseline); err != nil {
		return nil, err
	}
	return chosen(reports, words), nil
}

func (r Report) armNames() (names []string) {
	for _, arm := range r.Arms {
		names = append(names, arm.CC)
	}
	return names
}

func (r Report) names() []string { return append(r.armNames(), r.Policy, r.Rule) }

func chosen(reports []Report, words []string) []Report {
	return slices.DeleteFunc(slices.Clone(reports), func(r Report) bool {
		return slices.ContainsFunc(words, func(word string) bool { return !slices.Contains(r.names(), word) })
	})
}

func checkWords(reports []Report, words []string, baseline string) error {
	var known, arms []string
	for _, r := range reports {
		known = append(known, r.names()...)
	}
	for _, word := range words {
		if !slices.Contains(known, word) {
			return invalid.Errorf("no trial has a policy, rule or arm %q; %s", word, hint(word, known))
		}
	}
	for _, r := range chosen(reports, words) {
		arms = append(arms, r.armNames()...)
	}
	switch {
	case len(words) > 0 && len(arms) == 0:
		return invalid.Errorf("no one trial has all of %q; see 'ssctl policy'", words)
	case len(arms) > 0 && baseline != "" && !slices.Contains(arms, baseline):
		return invalid.Errorf("%q is no arm, and cannot be the baseline; %s", baseline, hint(baseline, arms))
	}
	return nil
}

func hint(word string, candidates []string) string {
	return suggest.Hint(word, slices.Compact(slices.Sorted(slices.Values(candidates))))
}
