package scenario

import (
	"cmp"
	"embed"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
)

const mostScenarios = 1000

// value is a setting's text, and where the user wrote it.
type value struct{ text, origin string }

// draft is a scenario still in words, so that "2bdp" follows a rate that is changed later.
type draft struct {
	name, origin string
	values       map[string]value
}

var blank = draft{values: map[string]value{"buffer": {text: "1bdp"}, "size": {text: "4MB"}, "rival_lead": {text: "2s"}}}

// Each file of sets/ is a set of paths, in the format of a user's own file. A path may be like one of basic.yaml.
//
//go:embed basic.yaml sets/*.yaml
var builtInFiles embed.FS

var builtIn = sync.OnceValues(func() (all []draft, sets map[string][]string) {
	sets = map[string][]string{
		"quick": {"clean", "shallow", "leo", "lte"},
		"core":  {"clean", "shallow", "deep", "leo", "lte", "wifi", "spike", "geo"},
		"hard":  {"rival", "policer", "ecn", "lossy", "reorder", "chatter", "thin-acks"},
	}
	files, _ := fs.Glob(builtInFiles, "sets/*") // the pattern is well formed
	for _, name := range append([]string{"basic.yaml"}, files...) {
		text, readErr := builtInFiles.ReadFile(name)
		drafts, err := (&pathFile{name: name, bases: all}).parse(string(text))
		if err := cmp.Or(readErr, err); err != nil {
			panic(err)
		}
		if set, ok := strings.CutPrefix(strings.TrimSuffix(name, ".yaml"), "sets/"); ok {
			sets[set] = names(drafts)
		}
		all = append(all, drafts...)
	}
	for i := range all {
		all[i].origin = "" // a line of a file that the user never sees would not help
	}
	return all, sets
})

func builtInPaths() []draft {
	all, _ := builtIn()
	return all
}

// SetNames returns the built-in sets of paths.
func SetNames() []string {
	_, sets := builtIn()
	return slices.Sorted(maps.Keys(sets))
}

// PathNames returns the built-in paths and sets of paths.
func PathNames() []string { return append(names(builtInPaths()), SetNames()...) }

func names(drafts []draft) (list []string) {
	for _, d := range drafts {
		list = append(list, d.name)
	}
	return list
}

// Select returns the selected paths, each changed by overrides, whose keys are those of [Settings].
func Select(stdin io.Reader, selectors []string, overrides map[string]string, seed uint64) ([]Scenario, error) {
	in, err := newInputs(stdin, overrides, seed)
	if err != nil {
		return nil, err
	}
	if len(selectors) == 0 && len(overrides) == 0 {
		selectors = []string{"quick"}
	}
	drafts, err := in.selectAll(selectors)
	if err != nil {
		return nil, err
	}
	var scenarios []Scenario
	for _, d := range drafts {
		swept, err := d.with(in.changes).sweep(mostScenarios - len(scenarios))
		if err != nil {
			return nil, err
		}
		for _, one := range swept {
			scenario, err := one.build(in)
			if err != nil {
				return nil, err
			}
			scenarios = append(scenarios, scenario)
		}
	}
	return joinBusy(scenarios)
}

func (in *inputs) selectAll(selectors []string) (drafts []draft, err error) {
	if len(selectors) == 0 {
		custom, err := find(builtInPaths(), "clean")
		custom.name = "custom"
		return []draft{custom}, err
	}
	for _, selector := range selectors {
		selected, err := in.selectOne(strings.TrimSpace(selector))
		if err != nil {
			return nil, err
		}
		for _, d := range selected {
			twin := slices.IndexFunc(drafts, func(other draft) bool { return other.name == d.name })
			if twin < 0 {
				drafts = append(drafts, d)
			} else if drafts[twin].origin != d.origin {
				return nil, invalid.Errorf("two of the chosen paths are called %q; rename one", d.name)
			}
		}
	}
	return drafts, nil
}

func (in *inputs) selectOne(selector string) ([]draft, error) {
	if _, sets := builtIn(); sets[selector] != nil {
		return in.selectAll(sets[selector])
	}
	if d, err := find(builtInPaths(), selector); err == nil {
		return []draft{d}, nil
	}
	if _, err := os.Stat(selector); err == nil || selector == stdinName || strings.ContainsAny(selector, "./") {
		return in.readPathFile(selector)
	}
	if strings.HasPrefix(selector, "random") {
		return selectDrawn("random", selector, func(number int) (draft, error) {
			c, err := in.drawCase(number)
			return c.draft(), err
		})
	}
	if strings.HasPrefix(selector, "measured") {
		return selectMeasured(selector, in.seed)
	}
	return nil, invalid.Errorf("unknown path %q; %s", selector, suggest.Hint(selector, PathNames()))
}

func find(drafts []draft, name string) (draft, error) {
	if i := slices.Index(names(drafts), name); i >= 0 {
		return drafts[i], nil
	}
	return draft{}, invalid.Errorf("unknown path %q; %s", name, suggest.Hint(name, names(drafts)))
}

// displaces lists settings that make an inherited one void.
var displaces = map[string]string{
	"rate": "rate_trace", "rate_trace": "rate", "delay_trace": "rtt", "size": "responses", "traffic": "responses", "requests": "responses",
}

func (d draft) with(changes map[string]value) draft {
	d.values = maps.Clone(d.values)
	for key := range changes {
		delete(d.values, displaces[key])
	}
	maps.Copy(d.values, changes)
	return d
}

// decimalComma finds "0,5ms", which would pass for a list since zero needs no unit.
var decimalComma = regexp.MustCompile(`\d,\d+\s*[\pL%]`)

// sweep makes a draft of each combination of listed values.
func (d draft) sweep(room int) ([]draft, error) {
	drafts := []draft{d}
	for _, setting := range settings {
		given := d.values[setting.Key]
		items := strings.Split(given.text, ",")
		if len(drafts)*len(items) > room && (setting.sweeps || len(items) == 1) {
			return nil, invalid.Errorf("that makes more than the limit of %d paths; choose fewer", mostScenarios)
		}
		if !setting.sweeps || len(items) == 1 {
			continue
		}
		if decimalComma.MatchString(given.text) {
			return nil, invalid.Errorf("%s: the comma in %q is ambiguous; use a point for decimals, or give each value of a list its unit", given.origin, given.text)
		}
		var product []draft
		for _, base := range drafts {
			for _, item := range items {
				item = strings.TrimSpace(item)
				one := base.with(map[string]value{setting.Key: {item, fmt.Sprintf("%s: in the list %q", given.origin, given.text)}})
				one.name += " " + setting.Key + "=" + item
				product = append(product, one)
			}
		}
		drafts = product
	}
	return drafts, nil
}

func (d draft) build(in *inputs) (Scenario, error) {
	scenario := Scenario{Name: d.name}
	if trace, ok := d.values["rate_trace"]; ok && d.values["rate"].text != "" {
		return Scenario{}, invalid.Errorf("%s: a trace sets the rate; leave out one of the two", trace.origin)
	}
	for _, setting := range settings {
		if given, ok := d.values[setting.Key]; ok {
			if err := in.apply(&scenario, setting, given.text); err != nil {
				return Scenario{}, fmt.Errorf("%s: %w", given.origin, err)
			}
		}
	}
	if err := in.loadTraffic(&scenario.Traffic); err != nil {
		return Scenario{}, fmt.Errorf("%s: %w", d.values["traffic"].origin, err)
	}
	if size := d.values["size"]; (HasTraffic(&scenario) || len(scenario.Responses) > 0) && strings.HasPrefix(size.origin, "--") {
		return Scenario{}, invalid.Errorf("--size: traffic or a list of responses brings its own sizes; leave out one of the two")
	}
	err := scenario.Check()
	if err != nil && d.origin != "" {
		err = fmt.Errorf("%s: %w", d.origin, err)
	}
	return scenario, err
}
