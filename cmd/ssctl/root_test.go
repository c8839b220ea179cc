package main

import (
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"ssctl/internal/version"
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
		"versionn":          `did you mean "version"?`,
		"version --bogus":   "see 'ssctl version --help'",
		"version extra":     "see 'ssctl version --help'",
		"status extra":      "status takes no arguments",
		"list glide search": "list takes one argument at most",
		"help lod":          `did you mean "load"?`,
		"help resume lst":   `did you mean "list"?`,
		"completion tcsh":   "choose from bash, fish, powershell, zsh",
		"stats --for 5":     `"5" has no unit; add us, ms, s, min or h`,
		"version -o yaml":   "choose text or json",
	} {
		got := ssctl(t, strings.Fields(line)...)
		if got.status != exitUsage || got.stdout != "" || !strings.Contains(got.stderr, want) {
			t.Errorf("ssctl %s: got %+v, want status 2 and %q", line, got, want)
		}
	}
}

func TestTheUsualWaysToAskForHelpAndTheVersionWork(t *testing.T) {
	for line, want := range map[string]string{
		"help":             "Available Commands",
		"help resume list": "ssctl resume list",
		"completion":       "powershell",
		"--version":        "ssctl " + version.String(),
	} {
		if got := ssctl(t, strings.Fields(line)...); got.status != exitDone || !strings.Contains(got.stdout, want) {
			t.Errorf("ssctl %s: got %+v, want status 0 and %q", line, got, want)
		}
	}
}

func TestVersionIsAvailableAsJSON(t *testing.T) {
	document := decoded[versionDocument](t, ssctl(t, "version", "-o", "json").stdout)
	if document.Version == "" || !strings.HasPrefix(document.Platform, "linux/") {
		t.Errorf("got %+v", document)
	}
}

func TestNoRepeatedFlagIsDroppedInSilence(t *testing.T) {
	if got := ssctl(t, "version", "-ojson", "--output", "text"); got.status != exitUsage || !strings.Contains(got.stderr, `--output is given twice, as "json" and as "text"`) {
		t.Errorf("got %+v", got)
	}
	if got := ssctl(t, "-v", "version", "-o", "json", "-v", "--output=json"); got.status != exitDone {
		t.Errorf("the same value twice: %+v", got)
	}
	for _, cmd := range documented(rootCommand(&env{})) {
		cmd.InheritedFlags() // This adds them to Flags.
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			refused := checkRepeatedFlags(cmd, []string{"--" + flag.Name + "=1", "--" + flag.Name + "=2"}) != nil
			list, isList := flag.Value.(pflag.SliceValue)
			if kept := isList && flag.Value.Set("1") == nil && flag.Value.Set("2") == nil && len(list.GetSlice()) == 2; refused == kept {
				t.Errorf("%s --%s: refused %t, both kept %t", cmd.Name(), flag.Name, refused, kept)
			}
		})
	}
}
