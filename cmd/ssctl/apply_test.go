package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// configured runs commands on a private host. In its texts, $a is a name of the test's own.
type configured struct {
	*hosttest.Host
	t      *testing.T
	prefix string
}

func newConfigured(t *testing.T) *configured {
	return &configured{hosttest.New(t), t, kerneltest.Name(t)}
}

func (c *configured) expand(text string) string { return strings.ReplaceAll(text, "$", c.prefix) }

func (c *configured) run(stdin, line string) (got outcome) {
	var stdout, stderr strings.Builder
	e := &env{ctx: c.t.Context(), stdin: strings.NewReader(c.expand(stdin)), stdout: &stdout, stderr: &stderr}
	c.NS.Do(c.t, func() { got.status = run(e, append(strings.Fields(c.expand(line)), "--bpffs", c.BPFFS)) })
	got.stdout, got.stderr = strings.ReplaceAll(stdout.String(), c.prefix, "$"), strings.ReplaceAll(stderr.String(), c.prefix, "$")
	return got
}

// expect looks for each part in the results, with their runs of spaces taken as one.
func (c *configured) expect(stdin, line string, parts ...string) string {
	c.t.Helper()
	got := c.run(stdin, line)
	text := strings.Join(strings.Fields(got.stdout), " ")
	if got.status != exitDone || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) }) {
		c.t.Fatalf("ssctl %s: status %d, want %q in\n%s%s", line, got.status, parts, got.stdout, got.stderr)
	}
	return got.stdout
}

func decodeOutput[T any](c *configured, stdin, line string) T {
	c.t.Helper()
	return decoded[T](c.t, c.expect(stdin, line+" -o json"))
}

func TestApplyShowsItsChangesAndThePolicyItsConnections(t *testing.T) {
	const file = `
congestion_controls: [{name: $a, algorithm: classic}]
policy: {name: $p, rules: [{name: web, split: {$a: 1, reno: 0}}]}
`
	c := newConfigured(t)
	c.expect(file, "apply -f - --dry-run", "load $a classic", "rule $p + web: any: split $a=1 reno=0")
	c.expect("", "policy", "No policy is loaded.")
	c.expect("", "compare", "No trial is running.")
	if got := decodeOutput[applyDocument](c, file, "apply -f -"); got.DryRun || len(got.Changes) != 3 || got.Changes[0] != (changeDocument{"load", "$a", "classic"}) {
		t.Errorf("got %+v", got)
	}
	c.expect(file, "apply -f -", "Nothing to change.")

	c.Connect(c.expand("$p"), "127.0.0.1")
	c.expect("", "status", "$p policy ready apply", "1 rule;")
	c.expect("", "policy $p", "web $a 1 1 0 any reno 0 0 0", "handed 1")
	if got := decodeOutput[policiesDocument](c, "", "policy").Policies[0]; got.Rules[0].Targets[0] != (targetDocument{CC: "$a", Weight: 1, Handed: 1, Missed: 0}) {
		t.Errorf("got %+v", got)
	}
	c.expect("", "compare web", "Connections: $a 1, reno 0", "not enough data yet", "reno has weight 0")
	c.expect("", "apply -f "+os.DevNull, "unload $p", "unload $a")
}

func TestABadFileOrWordExitsWithTwoAndChangesNothing(t *testing.T) {
	c := newConfigured(t)
	bad := filepath.Join(t.TempDir(), "bad.yaml")
	must.OK(t, os.WriteFile(bad, []byte(c.expand("congestion_controls: [{name: $a, algorithm: classic}]\ndefault: $b\n")), 0o600))
	for line, want := range map[string]string{
		"apply -f " + bad:                 `bad.yaml: line 2, column 10: "$b" is neither`,
		"apply --dry-run -f " + bad:       `did you mean "$a"?`,
		"apply -f " + bad + ".not":        "no such file",
		"apply -f " + filepath.Dir(bad):   `bad.yaml: line 2, column 10`,
		"apply -f /dev/zero":              "larger than the limit",
		"apply " + bad:                    "put -f before it",
		"apply":                           "needs a file",
		"policy $p":                       "not loaded",
		"compare $a":                      "no trial is running",
		"compare --confidence 100%":       "from 50% to below 100%",
		"compare --confidence ninetynine": "such as 99%",
	} {
		got := c.run("", line)
		if got.status != exitUsage || got.stdout != "" || !strings.Contains(got.stderr, want) || len(must.Get(c.Names())) > 0 {
			t.Errorf("ssctl %s: got %+v, want status 2 and %q", line, got, want)
		}
	}
}
