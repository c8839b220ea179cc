package trial

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"ssctl/internal/text/invalid"
)

// kind tells what a trial tries on whom. Trials of one kind can be merged, whatever their shares.
func (r Report) kind() string {
	var arms []string
	for _, arm := range r.Arms {
		if what := strings.TrimSpace(arm.Algorithm + " " + strings.Join(arm.Parameters, " ")); what == "" || what == arm.CC {
			arms = append(arms, arm.CC)
		} else {
			arms = append(arms, fmt.Sprintf("%s (%s)", arm.CC, what))
		}
	}
	slices.Sort(arms)
	return fmt.Sprintf("%s on %s", strings.Join(arms, " against "), r.Match)
}

// Merge reports on the saved trials that the words choose, as [Find] does. The documents must agree
// in which trials those are. A reading that several of them hold counts once, at its latest.
func Merge(all []Saved, words []string, options Options) ([]Report, error) {
	var every []Report
	for _, saved := range all {
		every = append(every, saved.Trials...)
	}
	if len(every) == 0 {
		return nil, invalid.Errorf("%s holds no trial; save one while it runs", all[0].Source)
	}
	if err := checkWords(every, words, options.Baseline); err != nil {
		return nil, err
	}
	m := merger{places: map[string]int{}, shown: map[string]bool{}}
	for _, saved := range all {
		if err := m.add(saved.Source, chosen(saved.Trials, words)); err != nil {
			return nil, err
		}
	}
	for i, r := range m.merged {
		m.merged[i] = analyse(r, options)
	}
	reports := slices.Concat(m.merged, m.apart)
	reports[0].Notes = append(reports[0].Notes, m.notes...)
	return reports, nil
}

type merger struct {
	// merged has the trials of first, with the readings of all sources so far.
	merged []Report
	first  string
	// apart are the reports without readings.
	apart []Report
	notes []string
	// places has each trial's place in merged by its kind, and each reading's in its trial by kind and ID.
	places map[string]int
	// shown has the text of each report in apart.
	shown map[string]bool
}

const savedWithoutSums = "This was saved by an earlier ssctl, without the sums behind it. It is shown as it was, and merged with nothing."

func (m *merger) add(source string, reports []Report) error {
	if len(reports) == 0 {
		m.notes = append(m.notes, source+" holds no such trial, and adds nothing.")
	}
	var mergeable []Report
	for _, r := range reports {
		if len(r.Readings) > 0 {
			mergeable = append(mergeable, r)
			continue
		}
		if !slices.Contains(r.Notes, savedWithoutSums) {
			r.Notes = append(slices.Clone(r.Notes), savedWithoutSums)
		}
		if text, _ := json.Marshal(r); !m.shown[string(text)] { // It came from JSON.
			m.apart, m.shown[string(text)] = append(m.apart, r), true
		}
	}
	if len(mergeable) == 0 {
		return nil
	}
	if ours, theirs := kinds(m.merged), kinds(mergeable); m.first != "" && !slices.Equal(ours, theirs) {
		return invalid.Errorf("unlike trials cannot be merged: %s has %s, but %s has %s; compare them apart, or choose one by its rule or an arm",
			m.first, strings.Join(ours, " and "), source, strings.Join(theirs, " and "))
	}
	m.first = cmp.Or(m.first, source)
	for _, r := range mergeable {
		m.addReadings(r)
	}
	return nil
}

func kinds(reports []Report) (kinds []string) {
	for _, r := range reports {
		kinds = append(kinds, r.kind())
	}
	return slices.Compact(slices.Sorted(slices.Values(kinds)))
}

func (m *merger) addReadings(r Report) {
	readings, kind := r.Readings, r.kind()
	if _, known := m.places[kind]; !known {
		r.Readings = nil
		m.places[kind], m.merged = len(m.merged), append(m.merged, r)
	}
	into := &m.merged[m.places[kind]]
	for _, reading := range readings {
		// Counts only rise, which a clock need not.
		if same, known := m.places[kind+"\n"+reading.ID]; !known {
			m.places[kind+"\n"+reading.ID], into.Readings = len(into.Readings), append(into.Readings, reading)
		} else if held := into.Readings[same]; cmp.Or(cmp.Compare(reading.flows(), held.flows()), reading.ReadAt.Compare(held.ReadAt)) > 0 {
			into.Readings[same] = reading
		}
	}
}
