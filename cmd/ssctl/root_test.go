package main

import (
	"encoding/json"
	"strings"
	"testing"
)

type outcome struct {
	status         int
	stdout, stderr string
}

// ssctl runs a command line through the real entry point.
func ssctl(t testing.TB, args ...string) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	status := run(&env{ctx: t.Context(), stdin: strings.NewReader(""), stdout: &stdout, stderr: &stderr}, args)
	return outcome{status, stdout.String(), stderr.String()}
}

func TestWrongUsageExitsWithTwoAndSaysWhatToType(t *testing.T) {
	for line, want := range map[string]string{
		"versionn":        `did you mean "version"?`,
		"version --bogus": "see 'ssctl version --help'",
		"version extra":   "see 'ssctl version --help'",
		"version -o yaml": "choose text or json",
	} {
		got := ssctl(t, strings.Fields(line)...)
		if got.status != exitUsage || got.stdout != "" || !strings.Contains(got.stderr, want) {
			t.Errorf("ssctl %s: got %+v, want status 2 and %q", line, got, want)
		}
	}
}

func TestVersionIsAvailableAsJSON(t *testing.T) {
	var document versionDocument
	if err := json.Unmarshal([]byte(ssctl(t, "version", "-o", "json").stdout), &document); err != nil {
		t.Fatal(err)
	}
	if document.Version == "" || !strings.HasPrefix(document.Platform, "linux/") {
		t.Errorf("got %+v", document)
	}
}
