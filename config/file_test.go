package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"ssctl/bpf"
	"ssctl/internal/testing/must"
)

// meaning tells all that a file wants.
func (f *File) meaning() string {
	var text strings.Builder
	for _, c := range f.controls {
		fmt.Fprintf(&text, "%s %s%s\n", c.name, c.algorithm.Name, c.settings())
	}
	if f.policy != nil {
		for _, rule := range f.policy.rules {
			fmt.Fprintf(&text, "%s/%s %v\n", f.policy.name, rule.Name, rule)
		}
	}
	return text.String() + "default " + f.theDefault.name
}

func meaningOf(text string) string {
	file, err := Parse("f", []byte(text))
	if err != nil {
		return err.Error()
	}
	return file.meaning()
}

var example = string(must.Get(os.ReadFile("testdata/example.yaml")))

const exampleMeaning = `edge rapidstart exit=hystartpp
calm hystartpp css_rounds=4
search search
hystart hystart
auto/ min_rtt=300ms: use search
auto/ local_port=443: split edge=5 hystart=95
auto/ destination=192.0.2.0/24: use bbr
auto/ any: use calm
default auto`

func TestAFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	windows := strings.ReplaceAll(example, "\n", "\r\n")
	for how, text := range map[string]string{
		"plain":            example,
		"with a mark":      "\ufeff" + example,
		"with CRLF":        windows,
		"UTF-16 LE":        must.Get(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)),
		"UTF-16 BE":        must.Get(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(example)),
		"no last line end": strings.TrimSpace(example),
		"document marks":   "%YAML 1.2\n---\n" + example + "...\n",
		"a late version":   "# ours\n\n%YAML  1.2 # yes\n---\n" + example,
		"with x- keys":     "x-tuned: &tuned {css_rounds: 4, x-why: [a]}\n" + strings.NewReplacer("{css_rounds: 4}", "*tuned", "{use: calm}", "{use: calm, x-owner: web}").Replace(example),
		"a last ---":       example + "---\n# nothing\n",
		"quoted":           strings.NewReplacer("443", `"443"`, ": 5", ": '5'", "300ms", `"0.3 s"`, ": 4}", ": !!str 4}").Replace(example),
	} {
		if got := meaningOf(text); got != exampleMeaning {
			t.Errorf("%s:\n%s", how, got)
		}
	}
}

func TestAFileMayWantNothing(t *testing.T) {
	for _, text := range []string{"", "\n \n", "\ufeff", "# nothing\n", "---\n", "{}", "congestion_controls: []", "congestion_controls:\n# - {algorithm: search}\npolicy:\ndefault:\n"} {
		if got := meaningOf(text); got != "default " {
			t.Errorf("%q: %s", text, got)
		}
	}
}

func control1(fields string) string { return "congestion_controls:\n  - {" + fields + "}\n" }
func rule1(fields string) string    { return "policy:\n  rules:\n    - {" + fields + "}\n" }
func match1(fields string) string   { return rule1("match: {" + fields + "}, use: reno") }

var spellings = map[string]string{
	control1("algorithm: classic, parameters: {pacing: On, resume: yes, after_idle: TRUE}"): "classic classic after_idle=on pacing=on resume=on",
	control1("algorithm: hystartpp, parameters: {pacing: No, css_rounds: 010}"):             "hystartpp hystartpp css_rounds=10 pacing=off",
	control1("algorithm: classic, name: no"):                                                "no classic",
	control1("algorithm: classic, name: 1.10"):                                              "1.10 classic",
	match1("destination: [192.0.2.7, '::ffff:198.51.100.0/120', 2001:DB8::/32]"):            "destination=192.0.2.7/32,198.51.100.0/24,2001:db8::/32:",
	match1("local_port: [80, 8000 - 8099], remote_port: 0443"):                              "local_port=80,8000-8099 remote_port=443:",
	match1("mark: 16"):                     "mark=0x10:",
	match1("destination: 2001:db8::/32"):   "destination=2001:db8::/32:",
	match1("destination: ::/0"):            "destination=::/0:",
	match1("mark: 0"):                      "mark=0x0:",
	match1("mark: 0X1F/255"):               "mark=0x1f/0xff:",
	match1("min_rtt: 0, max_rtt: 1.5 sec"): " max_rtt=1.5s:",
	match1(""):                             "any:",

	"policy:\n  rules:\n  - name: web\n    match:\n      destination:\n      - 2001:db8::1\n      - ::1\n    use: >-\n      reno\n": "auto/web destination=2001:db8::1/128,::1/128: use reno",

	"congestion_controls:\n- &a {name: a, algorithm: classic, parameters: &p {pacing: on}}\n- {<<: *a, name: b}\n- {algorithm: hystart, parameters: *p}\n": "a classic pacing=on\nb classic pacing=on\nhystart hystart pacing=on",
}

func TestValuesMeanWhatTheirKeySays(t *testing.T) {
	for text, want := range spellings {
		if got := meaningOf(text); !strings.Contains(got, want) {
			t.Errorf("%s\ngot:  %s\nwant: %s", text, got, want)
		}
	}
}

// In these files ‸ stands where the error must point.
var faults = map[string]string{
	"‸congestion_control: []":                                   `unknown key "congestion_control"; did you mean "congestion_controls"?`,
	"default: a\n‸default: b":                                   `"default" is there twice`,
	"‸- algorithm: search":                                      "expected keys with values",
	"congestion_controls: ‸search":                              "expected a list",
	"congestion_controls:\n  ‸algorithm: search":                "expected a list",
	"congestion_controls: [‸search]":                            "such as {algorithm: hystartpp}",
	"default: ‸[a]":                                             "expected a single value",
	"default: ‸\"a\\nb\"":                                       `"a\nb" cannot name`,
	"default: a\n---\n‸default: b":                              "a second document",
	"default: ‸*a":                                              "unknown anchor",
	"default: &a [‸*a]":                                         `the alias "a"`,
	"default: ‸!env A":                                          `the tag "!env"`,
	"congestion_controls:\n  - {algorithm: search\ndefault‸: a": "not valid YAML",
	"policy:\n  name:\u00a0a\n  rules‸: []":                     "no-break space on line 2",
	"‸```yaml\n":                                                "remove the ``` lines",
	"policy:\n  rules:\n  - match:\n      destination: 2001:db8:‸:\n": "in quotes",
	"policy:\n‸\tname: a":                "indent with spaces",
	"congestion_controls:\n  - ‸name: a": "the key algorithm is missing",
	"policy:\n  ‸name: a":                "the policy has no rules",
	"policy:\n  rules:\n    - ‸name: a":  "names no target",

	control1("‸algo_rithm: search"):                                      `did you mean "algorithm"?`,
	control1("‸algorithm:search"):                                        "a colon and a space",
	control1("algorithm: ‸ｈｙｓｔａｒｔｐｐ"):                                    "choose from",
	control1("algorithm: ‸hystart++"):                                    `did you mean "hystartpp"?`,
	control1("algorithm: search, name: ‸sixteen_letters_"):               "1 to 15",
	control1("algorithm: hystartpp, parameters: {‸css_round: 4}"):        `did you mean "css_rounds"?`,
	control1("algorithm: hystartpp, parameters: {css_rounds: ‸0}"):       "use 1 to 100",
	control1("algorithm: hystartpp, parameters: {css_rounds: ‸[4]}"):     "expected a single value",
	control1("algorithm: hystartpp, parameters: {‸css_rounds: }"):        "found nothing",
	control1("algorithm: hystartpp, parameters: {avoidance: ‸cubik}"):    `did you mean "cubic"?`,
	control1("algorithm: hystartpp, parameters: ‸{min_rtt_thresh: 1s}"):  "above max_rtt_thresh",
	control1("algorithm: search") + "  - {algorithm: ‸search}":           "used on line 2 already",
	control1("algorithm: search") + "policy: {name: ‸search, rules: []}": "used on line 2 already",

	"policy:\n  rules:\n    - ‸{use: a, split: {a: 1, b: 1}}":     "not both",
	rule1("name: a, use: reno") + "    - {name: ‸a, use: reno}\n": "rule 1 is called a already",

	rule1("name: ‸2, use: reno"):        "cannot name a rule",
	rule1("use: ‸auto"):                 "the policy itself",
	rule1("use: ‸cdg"):                  "does not let BPF select cdg",
	rule1("‸match: , use: reno"):        "found nothing",
	rule1("split: ‸{a: 1}"):             "2 to 8 arms",
	rule1("split: ‸{a: 0, b: 0}"):       "every weight is 0",
	rule1("split: {a: 1, ‸a: 1}"):       "there twice",
	rule1("split: {a: ‸-5, b: 1}"):      "cannot be a weight",
	rule1("split: {a: ‸0.5, b: 1}"):     "cannot be a weight",
	rule1("split: {a: ‸5%, b: 95}"):     "such as 5 against 95",
	rule1("split: {a: ‸1000001, b: 1}"): "from 0 to 1000000",

	match1("‸localport: 1"):                 `did you mean "local_port"?`,
	match1("local_port: ‸65536"):            "is no port",
	match1("local_port: [1, ‸https]"):       "is no port",
	match1("local_port: ‸0"):                "is no port",
	match1("local_port: ‸[]"):               "the list is empty",
	match1("remote_port: ‸90-80"):           "write 80-90",
	match1("destination: ‸192.0.2.1/24"):    `did you mean "192.0.2.0/24"?`,
	match1("destination: ‸example.org"):     "no address or prefix",
	match1("destination: ‸'fe80::1%eth0'"):  "no address or prefix",
	match1("mark: ‸010"):                    "is no mark",
	match1("mark: ‸0x11/0x10"):              "outside its mask",
	match1("min_rtt: ‸300"):                 "unit",
	match1("min_rtt: ‸2h"):                  "up to an hour",
	match1("max_rtt: ‸0"):                   "nothing could match",
	match1("min_rtt: 1s, max_rtt: ‸1000ms"): "nothing could match",
}

func TestAFaultIsReportedWithItsPlaceAndRemedy(t *testing.T) {
	for marked, want := range faults {
		before, after, _ := strings.Cut(marked, "‸")
		place := fmt.Sprintf("f: line %d, column %d: ", strings.Count(before, "\n")+1, len(before)-strings.LastIndex(before, "\n"))
		_, err := Parse("f", []byte(before+after))
		if !errors.Is(err, fs.ErrInvalid) || !slices.ContainsFunc(strings.Split(err.Error(), "\n"), func(line string) bool {
			return strings.HasPrefix(line, place) && strings.Contains(line, want)
		}) {
			t.Errorf("%s\ngot:  %v\nwant: %s... %s", marked, err, place, want)
		}
	}
}

func TestSeveralFaultsAreReportedTogetherAndInOrder(t *testing.T) {
	got := strings.Split(meaningOf("default: a b\ncongestion_controls:\n"+strings.Repeat("  - {algorithm: x}\n", 12)), "\n")
	if len(got) != 11 || !strings.HasPrefix(got[0], "f: line 1,") || !strings.HasPrefix(got[9], "f: line 11,") || got[10] != "and 3 more" {
		t.Errorf("got %q", got)
	}
}

func TestARuleThatNothingReachesGetsAWarning(t *testing.T) {
	file := must.Get(Parse("f", []byte(match1("mark: 1")+"    - {use: reno}\n    - {match: {mark: 2}, use: reno}\n")))
	if got := file.Warnings(); len(got) != 1 || !strings.Contains(got[0], "line 5") || !strings.Contains(got[0], "rule 2 takes") {
		t.Errorf("got %q", got)
	}
}

func TestAFileBeyondALimitIsRefusedInLittleMemory(t *testing.T) {
	fill := func(line string) string { return strings.Repeat(line, (MaxBytes-100)/len(line)) }
	laughs, merges, stairs, keys := "a0: &a0 [x, x]\n", "a0: &a0 {x: 1}\n", "", ""
	for i := range 400 {
		laughs += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
		merges += fmt.Sprintf("a%d: &a%[1]d {<<: [*a%d, *a%[2]d]}\n", i+1, i)
		stairs += strings.Repeat(" ", i) + "a:\n"
	}
	for i := range 9000 {
		keys += fmt.Sprintf("k%d: 1\n", i)
	}
	for what, text := range map[string]string{
		"size":        strings.Repeat("#\n", MaxBytes),
		"line":        fill("a"),
		"brackets":    fill(strings.Repeat("[", 99) + "\n"),
		"braces":      fill("{a:\n "),
		"dashes":      fill(strings.Repeat("- ", 3000) + "\n"),
		"questions":   fill(strings.Repeat("? ", 3000) + "\n"),
		"indentation": stairs,
		"aliases":     laughs,
		"merges":      merges,
		"keys":        keys,
		"items":       fill("- a\n"),
		"empty items": fill("-\n"),
		"flow items":  "[" + fill("a,a,a,a,a,a,a,a,a,a,a,a,a,a,a,\n ") + "]",
		"documents":   fill("---\na\n"),
		"word":        "default: " + fill("a\n "),
		"quote":       "default: \"" + fill("a\n ") + "\"",
		"rules":       "policy:\n  rules:\n" + strings.Repeat("  - {use: reno}\n", bpf.MaxRules+1),
		"controls":    "congestion_controls:\n" + strings.Repeat("- {}\n", maxControls+1),
		"prefixes":    match1("destination: [" + strings.Repeat("10.0.0.1, ", bpf.MaxPrefixes) + "10.0.0.1]"),
		"ports":       match1("local_port: [" + strings.Repeat("1, ", bpf.MaxPortRanges) + "1]"),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Parse("f", []byte(text))
		runtime.ReadMemStats(&after)
		allocated := (after.TotalAlloc - before.TotalAlloc) / 1e6
		if !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), "the limit of") || allocated > 150 {
			t.Errorf("%s: %d MB, %.200v", what, allocated, err)
		}
	}
}

// Whatever the file holds, it is refused in printable words, or the kernel can hold it unchanged.
func FuzzParse(f *testing.F) {
	f.Add([]byte(example))
	for _, seeds := range []map[string]string{spellings, faults} {
		for text := range seeds {
			f.Add([]byte(strings.ReplaceAll(text, "‸", "")))
		}
	}
	f.Fuzz(func(t *testing.T, contents []byte) {
		file, err := Parse("f", contents)
		if err != nil {
			if !errors.Is(err, fs.ErrInvalid) || strings.ContainsFunc(err.Error(), func(r rune) bool { return r < ' ' && r != '\n' }) {
				t.Fatalf("%q", err)
			}
			return
		}
		for _, c := range file.controls {
			if err := errors.Join(bpf.CheckName(c.name), c.algorithm.Check(c.values)); err != nil {
				t.Fatal(err)
			}
		}
		if file.policy == nil {
			return
		}
		for _, rule := range file.policy.rules {
			var back bpf.BoundRule
			encoded, err := bpf.BoundRule{Rule: rule, Bindings: make([]bpf.Binding, len(rule.Targets))}.MarshalBinary()
			if err = errors.Join(err, back.UnmarshalBinary(encoded)); err != nil || back.String() != rule.String() || back.Name != rule.Name {
				t.Fatalf("%v came back as %v: %v", rule, back, err)
			}
		}
	})
}
