package scenario

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

const ms = time.Millisecond

type flags = map[string]string

func choose(t *testing.T, overrides flags, selectors ...string) []Scenario {
	t.Helper()
	scenarios, err := Select(nil, selectors, overrides, 1)
	must.OK(t, err)
	return scenarios
}

func refusal(overrides flags, selectors ...string) error {
	_, err := Select(nil, selectors, overrides, 1)
	return err
}

func wantRefusal(t *testing.T, err error, want string) {
	t.Helper()
	if !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v; want a refusal with %q", err, want)
	}
}

func save(t *testing.T, name, text string) string {
	t.Helper()
	name = filepath.Join(t.TempDir(), name)
	must.OK(t, os.WriteFile(name, []byte(text), 0o600))
	return name
}

func TestABufferInBDPsFollowsAnOverriddenRate(t *testing.T) {
	want := []Scenario{{Name: "leo", Size: 5e6, RivalLead: 2 * time.Second, Path: emulator.Path{
		Rate: 80e6, RTT: 30 * ms, Buffer: 600e3, Swing: 12 * ms, SwingHz: 10, Noise: 3 * ms,
	}}}
	if diff := cmp.Diff(want, choose(t, flags{"rate": "80mbit"}, "leo")); diff != "" {
		t.Error(diff)
	}
}

func TestARepeatsBufferInBDPsFollowsItsOwnRate(t *testing.T) {
	s := choose(t, flags{"repeat_rate": "5mbit", "repeat_buffer": "2bdp"}, "geo")[0]
	if first, second := s.Path.Buffer, s.TimedPath().Buffer; first != 7500e3 || second != 750e3 {
		t.Errorf("buffers of %d and %d bytes", first, second)
	}
}

func TestUnitsAreReadAsPeopleTypeThem(t *testing.T) {
	want := choose(t, flags{"rate": "100mbit", "rtt": "50ms", "size": "1500kB", "buffer": "625kB"})
	got := choose(t, flags{"rate": " 100 Mbps", "rtt": "0.05s", "size": "1.5 MB", "buffer": "1 BDP"})
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestListsSweepEveryCombination(t *testing.T) {
	var got []string
	for _, s := range choose(t, flags{"rtt": "10ms, 20ms", "flows": "1,8"}, "clean") {
		got = append(got, s.Name+": "+s.String())
	}
	want := []string{
		"clean rtt=10ms flows=1: 100 Mbit/s, 10 ms, 1 BDP of buffer, 4 MB",
		"clean rtt=10ms flows=8: 100 Mbit/s, 10 ms, 1 BDP of buffer, 4 MB, 8 flows together",
		"clean rtt=20ms flows=1: 100 Mbit/s, 20 ms, 1 BDP of buffer, 4 MB",
		"clean rtt=20ms flows=8: 100 Mbit/s, 20 ms, 1 BDP of buffer, 4 MB, 8 flows together",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestEveryExampleChangesTheScenario(t *testing.T) {
	base := flags{"rate": "7mbit", "rtt": "7ms", "buffer": "7bdp", "size": "7kB", "batch": "7ms", "flows": "7", "requests": "7", "rival_lead": "7s"}
	before := choose(t, base)
	for _, setting := range Settings() {
		if setting.isFile || slices.Contains([]string{"visits", "busy", "uplink"}, setting.Key) {
			continue
		}
		changed := maps.Clone(base)
		if changed[setting.Key] = setting.Example; setting.Key == "responses" {
			delete(changed, "size")
			delete(changed, "requests")
		}
		if cmp.Equal(before, choose(t, changed)) {
			t.Errorf("%s: %s changed nothing", setting.Key, setting.Example)
		}
	}
}

func TestTheManualHasEverySet(t *testing.T) {
	page := string(must.Get(os.ReadFile("../../../docs/bench.md")))
	for _, name := range SetNames() {
		if !strings.Contains(page, "`"+name+"`") || len(choose(t, nil, name)) < 2 {
			t.Errorf("the set %s is missing", name)
		}
	}
}

func TestBadSettingsAreRefusedWithTheirCause(t *testing.T) {
	for line, want := range map[string]string{
		"rate=100":                           `--rate: "100" has no unit`,
		"rate=100M":                          "bits or bytes",
		"rate=11gbit":                        "choose from 10 kbit/s to 10 Gbit/s",
		"rate=":                              "does not start with a number",
		"rtt=-5ms":                           "negative",
		"rtt=0":                              "outside the limits",
		"rtt=10ms,,20ms":                     "in the list",
		"size=4Mb":                           "bits or bytes",
		"size=11GB":                          "outside the limits",
		"size=10GB":                          "longer than the limit",
		"size=1,5MB":                         "the comma",
		"loss=0,5%":                          "the comma",
		"loss=0.01":                          "has no unit",
		"buffer=2":                           "add bdp, packets, kB or MB",
		"rate=10gbit rtt=5s":                 "above the limit of 1 GB",
		"swing=12ms":                         `lacks the word "at"`,
		"responses=4kB,,5kB":                 "list sizes",
		"responses=4kB size=5kB":             "brings its own sizes",
		"responses=4kB requests=2":           "leave out requests",
		"trickle=50":                         `lacks the word "of"`,
		"stretch=80%":                        "outside the limits",
		"wifi=7ms,2ms":                       "in order of time",
		"fast_open=on syn_proxy=on":          "no data in a SYN",
		"traffic=web read_rate=1mbit":        "their own sender and receiver",
		"read_rate=10kbit":                   "longer than the limit",
		"busy=prefixes":                      "set traffic",
		"busy=all traffic=web":               "neither prefixes nor one-address",
		"uplink=1mbit":                       "set busy too",
		"thin=on":                            "set batch too",
		"pause=1s":                           "set requests too",
		"stagger=1s":                         "set flows too",
		"ipv6=on mtu=600":                    "at least 1280",
		"flows=2.5":                          "not a whole number",
		"rival_cc=a/b":                       "cannot be the name",
		"rtt_=1ms":                           `did you mean "rtt"?`,
		"rate_trace=/nonexistent":            "cannot read /nonexistent",
		"rate_trace=/dev/zero":               "larger than the limit",
		"rate=1mbit rate_trace=/dev/null":    "leave out one of the two",
		"flows=" + strings.Repeat("1,", 1e3): "limit of 1000 paths",
	} {
		overrides := flags{}
		for word := range strings.FieldsSeq(line) {
			key, text, _ := strings.Cut(word, "=")
			overrides[key] = text
		}
		wantRefusal(t, refusal(overrides), want)
	}
	for selector, want := range map[string]string{
		"leoo": `did you mean "leo"?`, "random": "like random:20", "random:0": "outside the limits", "gone.yaml": "cannot read gone.yaml",
	} {
		wantRefusal(t, refusal(nil, selector), want)
	}
}

func TestARandomPathDependsOnItsSeedAndNumberAlone(t *testing.T) {
	draw := choose(t, nil, "random:1000")
	other, err := Select(nil, []string{"random-17"}, nil, 2)
	if alone := choose(t, nil, "random-17"); err != nil || !cmp.Equal(alone[0], draw[16]) || cmp.Equal(alone, other) {
		t.Errorf("got %v alone, %v in the draw, and %v, %v with another seed", alone, draw[16], other, err)
	}
	for _, s := range draw {
		if s.Limit(0)+Waits(&s) > 30*time.Second {
			t.Errorf("%s is too long for a hunt: %s", s.Name, &s)
		}
	}
	for _, own := range []flags{{"size": "1MB"}, {"traffic": "web"}, {"codel": "5ms", "rtt": "10ms,20ms"}} {
		choose(t, own, "random:200")
	}
}

func TestACasesFlagsDescribeThatCaseAndEveryTroubleIsDrawn(t *testing.T) {
	seen := map[string]bool{}
	for _, c := range must.Get(DrawCases(500, flags{"rtt": "70ms"}, 1)) {
		given, words := flags{}, c.Flags()
		for i, word := range words {
			if key, isFlag := strings.CutPrefix(word, "--"); isFlag {
				if given[key], seen[key] = "on", true; i+1 < len(words) && words[i+1][0] != '-' {
					given[key] = words[i+1]
				}
			}
		}
		again := choose(t, given)[0]
		again.Name = c.Name
		if diff := cmp.Diff(must.Get(c.Scenario()), again); diff != "" || again.Path.RTT != 70*ms {
			t.Errorf("%q:\n%s", words, diff)
		}
	}
	for _, setting := range settings {
		if setting.draw != nil && !seen[strings.ReplaceAll(setting.Key, "_", "-")] {
			t.Errorf("no case has %s, so its values never fit", setting.Key)
		}
	}
}

func TestVariantsExpandToEveryCombinationOnce(t *testing.T) {
	variants, err := Variants([]string{"cubic", "search:w=5/10: drain = on", "cubic"})
	var got []string
	for _, v := range variants {
		got = append(got, v.String())
	}
	if want := []string{"cubic", "search:w=5:drain=on", "search:w=10:drain=on"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestTheLimitCountsHeadersAndOneCrossing(t *testing.T) {
	// Ten segments take 10 ms.
	base := flags{"rate": "12mbit", "rtt": "20ms", "size": "14480B"}
	for want, edit := range map[time.Duration]func(*Scenario){
		20 * ms:  func(*Scenario) {},
		50 * ms:  func(s *Scenario) { s.Flows = 4 },
		60 * ms:  func(s *Scenario) { s.Requests = 3 },
		110 * ms: func(s *Scenario) { s.RepeatRate = 1.2e6 },
	} {
		s := choose(t, base)[0]
		edit(&s)
		if got := s.Limit(0); (got - want).Abs() > time.Microsecond {
			t.Errorf("%s: got %v, want %v", &s, got, want)
		}
	}
}
