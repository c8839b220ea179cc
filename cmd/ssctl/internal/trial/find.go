package trial

import (
	"fmt"
	"slices"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
	"ssctl/maps/period"
)

// Current leaves out the periods that have ended.
func Current(trials []period.Trial) (running []period.Trial) {
	for _, t := range trials {
		if t.Readings = slices.DeleteFunc(slices.Clone(t.Readings), func(r period.Reading) bool { return r.Finished }); len(t.Readings) > 0 {
			running = append(running, t)
		}
	}
	return running
}

// Find reports on those of a host's trials that each of the words names, as its policy, its rule or
// one of its arms. Unless all are wanted, those are the running ones, or else the last that ran.
func Find(trials []period.Trial, words []string, all bool, options Options) ([]Report, error) {
	if len(trials) == 0 && len(words) > 0 {
		return nil, invalid.Errorf("no trial is running, so none has %q; start one with 'ssctl try'", words[0])
	}
	if err := checkWords(trials, words, options.Baseline); err != nil {
		return nil, err
	}
	reports, hidden := []Report{}, 0
	for _, t := range trials {
		switch {
		case !isChosen(t, words):
		case !all && !t.Running() && len(reports) > 0:
			hidden++
		default:
			reports = append(reports, Analyse(t, options))
		}
	}
	if hidden > 0 {
		reports[0].Notes = append(reports[0].Notes, fmt.Sprintf("Earlier trials with other arms, conditions or builds, or from before a withdrawal: %d. 'ssctl compare --all' shows them.", hidden))
	}
	return reports, nil
}

func armNames(t period.Trial) (names []string) {
	for _, arm := range t.Arms {
		names = append(names, arm.CC)
	}
	return names
}

func names(t period.Trial) []string { return append(armNames(t), t.Policy, t.Rule) }

func isChosen(t period.Trial, words []string) bool {
	return !slices.ContainsFunc(words, func(word string) bool { return !slices.Contains(names(t), word) })
}

func checkWords(trials []period.Trial, words []string, baseline string) error {
	var known, arms []string
	for _, t := range trials {
		if known = append(known, names(t)...); isChosen(t, words) {
			arms = append(arms, armNames(t)...)
		}
	}
	for _, word := range words {
		if !slices.Contains(known, word) {
			return invalid.Errorf("no trial has a policy, rule or arm %q; %s", word, hint(word, known))
		}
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
