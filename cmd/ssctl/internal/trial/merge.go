package trial

import (
	"encoding/json"
	"slices"
	"strings"

	"ssctl/internal/text/invalid"
	"ssctl/maps/period"
)

// Merge reports on the saved trials that the words choose, as [Find] does. The documents must agree
// in which of those are running. A reading that several of them hold counts once, at its fullest.
// Builds that behave differently get a report each.
func Merge(all []Saved, words []string, options Options) ([]Report, error) {
	var every []period.Trial
	for _, saved := range all {
		every = append(every, saved.Trials...)
		for _, r := range saved.WithoutSums {
			every = append(every, r.Trial())
		}
	}
	if len(every) == 0 {
		return nil, invalid.Errorf("%s holds no trial; start one there with 'ssctl try'", all[0].Source)
	}
	if err := checkWords(every, words, options.Baseline); err != nil {
		return nil, err
	}
	m := merger{words: words, places: map[string]int{}, shown: map[string]bool{}}
	for _, saved := range all {
		if err := m.add(saved); err != nil {
			return nil, err
		}
	}
	var running, finished []Report
	for _, t := range m.merged {
		if r := Analyse(t, options); r.Finished {
			finished = append(finished, r)
		} else {
			running = append(running, r)
		}
	}
	reports := slices.Concat(running, finished, m.apart)
	if len(m.idle) > 0 {
		reports[0].Notes = append(reports[0].Notes, "There is no such trial in "+some(m.idle)+".")
	}
	if len(m.merged) > len(setups(m.merged)) {
		reports[0].Notes = append(reports[0].Notes, "An arm's builds behave differently, so each has a report of its own.")
	}
	return reports, nil
}

type merger struct {
	words  []string
	merged []period.Trial
	// running has the setups of the trials that run in first.
	running []string
	first   string
	// apart are the reports without readings, and idle the sources that add nothing.
	apart []Report
	idle  []string
	// places has each trial's place in merged by its kind, and each reading's in its trial by kind and ID.
	places map[string]int
	// shown has the text of each report in apart.
	shown map[string]bool
}

const savedWithoutSums = "This was saved by an earlier ssctl, without the sums behind it. It is shown as it was, and merged with nothing."

func (m *merger) add(saved Saved) error {
	var running []period.Trial
	adds := false
	for _, r := range saved.WithoutSums {
		if isChosen(r.Trial(), m.words) {
			adds = true
			m.keepApart(r)
		}
	}
	for _, t := range saved.Trials {
		if !isChosen(t, m.words) {
			continue
		}
		if adds = true; t.Running() {
			running = append(running, t)
		}
		m.addReadings(t)
	}
	if !adds {
		m.idle = append(m.idle, saved.Source)
	}
	switch theirs := setups(running); {
	case len(theirs) == 0:
	case m.first == "":
		m.first, m.running = saved.Source, theirs
	case !slices.Equal(m.running, theirs):
		return invalid.Errorf("unlike trials cannot be merged: %s has %s, but %s has %s; compare them apart, or choose one by its rule or an arm",
			m.first, strings.Join(m.running, " and "), saved.Source, strings.Join(theirs, " and "))
	}
	return nil
}

func (m *merger) keepApart(r Report) {
	if !slices.Contains(r.Notes, savedWithoutSums) {
		r.Notes = append(slices.Clone(r.Notes), savedWithoutSums)
	}
	if text, _ := json.Marshal(r); !m.shown[string(text)] { // It came from JSON.
		m.apart, m.shown[string(text)] = append(m.apart, r), true
	}
}

func setups(trials []period.Trial) (all []string) {
	for _, t := range trials {
		all = append(all, t.Setup())
	}
	return slices.Compact(slices.Sorted(slices.Values(all)))
}

func (m *merger) addReadings(t period.Trial) {
	readings, kind := t.Readings, t.Kind()
	if _, known := m.places[kind]; !known {
		t.Readings = nil
		m.places[kind], m.merged = len(m.merged), append(m.merged, t)
	}
	into := &m.merged[m.places[kind]]
	for _, reading := range readings {
		key := kind + "\n" + reading.ID
		if same, known := m.places[key]; !known {
			m.places[key], into.Readings = len(into.Readings), append(into.Readings, reading)
		} else if reading.Compare(into.Readings[same]) > 0 {
			into.Readings[same] = reading
		}
	}
}
