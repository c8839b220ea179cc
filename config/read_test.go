package config

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"

	"ssctl/internal/testing/must"
)

func writeFiles(t *testing.T, files map[string]string) {
	t.Chdir(t.TempDir())
	must.OK(t, os.Mkdir("conf.d", 0o700))
	for name, text := range files {
		must.OK(t, os.WriteFile(name, []byte(text), 0o600))
	}
}

func TestSeveralFilesAndADirectoryReadAsOne(t *testing.T) {
	writeFiles(t, map[string]string{
		"main.yaml":          control1("algorithm: search") + "policy: {name: pick}\ndefault: pick",
		"conf.d/20-web.yml":  match1("local_port: 443"),
		"conf.d/10-far.yaml": control1("algorithm: classic") + match1("min_rtt: 1s") + "default: pick",
		"conf.d/30.yaml.bak": "default: other",
		"conf.d/.40.yaml":    "default: other",
	})
	file := must.Get(ReadAll([]string{"main.yaml", "conf.d", "-", "./conf.d/10-far.yaml"}, strings.NewReader(rule1("use: search"))))
	const want = "search search\nclassic classic\npick/ min_rtt=1s: use reno\npick/ local_port=443: use reno\npick/ any: use search\ndefault pick"
	if got := file.meaning(); got != want {
		t.Errorf("got\n%s", got)
	}
	if got := file.Warnings(); len(got) != 1 || !strings.Contains(got[0], "30.yaml.bak was not read") {
		t.Errorf("the warnings: %q", got)
	}
}

func TestAConflictBetweenFilesNamesBothPlaces(t *testing.T) {
	for _, c := range []struct{ a, b, want string }{
		{"default: x", "\ndefault: y", "b: line 2, column 10: the default is y here, but x on line 1 of a;"},
		{control1("algorithm: search"), control1("algorithm: classic, name: search"), "b: line 2, column 32: the name search is used on line 2 of a already"},
		{"policy: {name: p}", "policy: {name: q, rules: [{use: reno}]}", "b: line 1, column 16: the policy's name is q here, but p on line 1 of a;"},
		{rule1("name: web, use: reno"), rule1("name: web, use: bbr"), "b: line 3, column 14: rule 1 is called web already, on line 3 of a;"},
		{rule1("use: reno"), control1("algorithm: search, name: auto"), "a: line 2, column 3: the name auto is used on line 2 of b already"},
		{rule1("use: p"), "policy: {name: p}", "a: line 3, column 13: p is the policy itself"},
		{rule1("use: reno"), "policy:\n  rules:\n" + strings.Repeat("  - {use: reno}\n", 64), "b: line 66, column 5: 65 rules are more than the limit"},
	} {
		writeFiles(t, map[string]string{"a": c.a, "b": c.b})
		if _, err := ReadAll([]string{"a", "b"}, nil); !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got:  %v\nwant: %s", err, c.want)
		}
	}
}
