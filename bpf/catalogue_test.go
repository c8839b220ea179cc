package bpf

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func find(t tester, name string) *Algorithm {
	t.Helper()
	algorithm, err := Find(name)
	must(t, err)
	return algorithm
}

func wantInvalid(t *testing.T, err error, words string) {
	t.Helper()
	if !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v; want an input error with %q", err, words)
	}
}

func TestTheCatalogueIsConsistent(t *testing.T) {
	builds := map[string]bool{}
	for _, algorithm := range Algorithms() {
		must(t, CheckName(algorithm.Name))
		must(t, algorithm.Check(nil))
		must(t, algorithm.Check(algorithm.Defaults()))
		if len(algorithm.Defaults()) != len(algorithm.Parameters) {
			t.Errorf("%s has two parameters of one name", algorithm.Name)
		}
		slots := algorithm.Slots()
		spec, err := algorithm.parse()
		must(t, err)
		if size := spec.Maps["counters"].ValueSize; int(size) != 8*len(slices.Compact(slices.Sorted(slices.Values(slots)))) {
			t.Errorf("%s names %d slots in a value of %d bytes", algorithm.Name, len(slots), size)
		}
		builds[algorithm.Build()] = true
	}
	if len(builds) != len(catalogue) {
		t.Error("two algorithms have one object")
	}
}

func TestTheDefaultsAreTheSpecificationsConstants(t *testing.T) {
	for name, constants := range map[string]string{
		"hystartpp": "min_rtt_thresh=4ms max_rtt_thresh=16ms min_rtt_divisor=8 n_rtt_sample=8 css_growth_divisor=4 " +
			"css_rounds=5 l=8 l_paced=unlimited low_cwnd=0 mode=css after_idle=off",
		"search":     "window_factor=3.5 w=10 thresh=auto",
		"rapidstart": "first_window=2 rtt_margin=4ms rtt_factor=1.1",
	} {
		values, err := find(t, name).Assign(nil, strings.Fields(constants)...)
		if defaults := find(t, name).Defaults(); err != nil || !maps.Equal(values, defaults) {
			t.Errorf("%s has the defaults %v; want %s (%v)", name, defaults, constants, err)
		}
	}
}

func TestEveryLegalValueIsReadBackAsItWasWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for _, algorithm := range Algorithms() {
			for _, p := range algorithm.Parameters {
				value := legalValue(p).Draw(t, p.Key)
				if got, err := p.Parse(p.Format(value)); got != value || err != nil {
					t.Fatalf("%s: %d is written %q and read as %d, %v", p.Key, value, p.Format(value), got, err)
				}
			}
		}
	})
}

func TestAValueJustOutOfRangeIsRefused(t *testing.T) {
	for _, algorithm := range Algorithms() {
		for _, p := range algorithm.Parameters {
			illegal := []uint32{max(p.Max+1, uint32(len(p.Words())))}
			if p.Min > uint32(len(p.Words())) {
				illegal = append(illegal, p.Min-1)
			}
			for _, value := range illegal {
				_, err := algorithm.Encode(Values{p.Key: value})
				wantInvalid(t, err, p.Range())
			}
		}
	}
}

func TestABadSettingIsRefusedWithItsCause(t *testing.T) {
	for settings, words := range map[string]string{
		"css_round=2":               "css_rounds",
		"css_rounds":                "KEY=VALUE",
		"css_rounds=":               "plain number",
		"css_rounds=-1":             "out of range",
		"css_rounds=4294967298":     "out of range",
		"css_rounds=2.5":            "steps of 1",
		"css_rounds=NaN":            "plain number",
		"css_rounds=0x2":            "plain number",
		"css_rounds=2 css_rounds=3": "two values",
		"css_growth_divisor=1":      "2 to 16",
		"min_rtt_thresh=4":          "unit",
		"min_rtt_thresh=20ms":       "above max_rtt_thresh (16ms)",
		"w=60":                      "at most 64 bins",
		"rtt_factor=1.0001":         "steps of 0.001",
		"exit=hystart++":            "hystartpp",
	} {
		_, err := find(t, "rapidstart").Assign(nil, strings.Fields(settings)...)
		wantInvalid(t, err, words)
	}
	_, err := Find("hystart++")
	wantInvalid(t, err, "hystartpp")
	for _, name := range []string{"", "sixteen_letters_", "a-b", "a\n", "é"} {
		wantInvalid(t, CheckName(name), "1 to 15")
	}
}

func TestAssignLeavesItsBaseAloneAndEncodeKeepsTheCataloguesOrder(t *testing.T) {
	algorithm, base := find(t, "hystartpp"), Values{"css_rounds": 2}
	values, err := algorithm.Assign(base, " max_rtt_thresh = 0.02s", "pacing=NO")
	must(t, err)
	if len(base) != 1 || values["css_rounds"] != 2 || values["max_rtt_thresh"] != 20*ms || values["pacing"] != off {
		t.Errorf("%v became %v", base, values)
	}
	encoded, err := algorithm.Encode(values)
	must(t, err)
	for i, p := range algorithm.Parameters {
		if got := binary.NativeEndian.Uint32(encoded[4*i:]); got != values[p.Key] {
			t.Errorf("%s is encoded as %d; want %d", p.Key, got, values[p.Key])
		}
	}
}

func TestRecordsOfTheWrongSizeAreRefused(t *testing.T) {
	decoder, err := find(t, "search").Decoder()
	must(t, err)
	_, reportErr := decoder.Decode(make([]byte, 7))
	_, flowErr := decoder.DecodeFlow(make([]byte, 8))
	_, pathErr := DecodePath(nil, nil)
	if reportErr == nil || flowErr == nil || pathErr == nil {
		t.Errorf("report: %v, flow: %v, path: %v", reportErr, flowErr, pathErr)
	}
}

func TestLayoutsDifferExactlyWhereTheMapsDo(t *testing.T) {
	classic, err := find(t, "classic").Layouts()
	must(t, err)
	search, err := find(t, "search").Layouts()
	must(t, err)
	for name, same := range map[string]bool{"paths": true, "listening": true, "params": false, "counters": false, "flows": false} {
		if (classic[name] == search[name]) != same {
			t.Errorf("%s has the layouts %s and %s", name, classic[name], search[name])
		}
	}
}

func TestALayoutThatLacksAFactIsAnError(t *testing.T) {
	schemas, err := find(t, "glide").Schemas()
	must(t, err)
	flow, report := schemas["flows"].Value, schemas["events"].Value
	_, flowErr := NewDecoder(flow.Without(flowFacts[0].field), report)
	_, reportErr := NewDecoder(flow, report.Without("cwnd"))
	if flowErr == nil || reportErr == nil || !strings.Contains(reportErr.Error(), "no field cwnd") {
		t.Errorf("flow: %v, report: %v", flowErr, reportErr)
	}
}
