package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// Go's runtime ends with status 2 as well when memory runs out, but in other words.
func TestHostileInputIsRefusedWithinLittleMemory(t *testing.T) {
	dir, binary := t.TempDir(), kerneltest.Binary(t)
	file := func(name, start, repeated string) string {
		path := filepath.Join(dir, name)
		must.OK(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must.OK(t, os.WriteFile(path, []byte(start+strings.Repeat(repeated, 9e6/len(repeated))), 0o600))
		return path
	}
	huge := file("huge.json", "{", " ")
	must.OK(t, os.Truncate(huge, 501e6))
	must.OK(t, os.Mkdir(dir+"/conf.d", 0o700))
	for i := range 100 {
		must.OK(t, os.WriteFile(dir+"/conf.d/"+strconv.Itoa(i)+".yaml", []byte("policy: {rules: [{use: reno, match: {local_port: ["+strings.Repeat("x,", 19_000)+"]}}]}"), 0o600))
	}
	for line, want := range map[string]string{
		"compare /dev/zero": "invalid character",
		"compare " + huge:   "limit of 500 MB",
		"compare " + file("trials.json", `{"trials":[`, "{},"):                                                 "needs 2 to 8 arms",
		"compare " + file("arms.json", `{"trials":[{"arms":[`, "{},"):                                          "one item is larger",
		"compare " + file("readings.json", `{"trials":[{"readings":[`, "{},"):                                  "lacks its id",
		"compare " + file("cells.json", `{"trials":[{"readings":[{"id":"a","arms":[{"by_connection":[`, "{},"): "one item is larger",
		"stats --since /dev/zero": "holds no mark",
		"stats --since " + huge:   "limit of 67.1 MB",
		"stats --since " + file("mark.json", `{"readings":[`, "{},"):                 "holds no mark",
		"bench --traffic /dev/zero":                                                  "limit of 16 MB",
		"bench --rate-trace /dev/zero":                                               "limit of 64 MB",
		"bench --delay-trace " + huge:                                                "limit of 64 MB",
		"bench --path /dev/zero":                                                     "limit of 100 kB",
		"bench --traffic " + file("line.csv", "", "1,"):                              "longer than the limit of 1 MB",
		"bench --traffic " + file("titles.csv", "", "a(\n"):                          "starts with a number",
		"bench --rate-trace " + file("long.mahi", strings.Repeat("1\n", 1e6), "1\n"): "limit of 5000000 entries",
		"bench --traffic " + file("entries.har", `{"log":{"entries":[`, "{},"):       "limit of 200000 entries",
		"apply -f " + huge:                                                           "",
		"apply -f " + dir + "/conf.d":                                                "and at least 990 more",
	} {
		cmd := exec.CommandContext(t.Context(), "prlimit", append([]string{"--data=200000000", binary, "--bpffs", dir + "/none"}, strings.Fields(line)...)...)
		output, _ := cmd.CombinedOutput()
		if text := string(output); cmd.ProcessState.ExitCode() != exitUsage || !strings.HasPrefix(text, "ssctl: ") || !strings.Contains(text, want) {
			t.Errorf("%s: %v\n%.500s", line, cmd.ProcessState, text)
		}
	}
}

func FuzzAMarkThatIsReadCanBeWrittenAndReadAgain(f *testing.F) {
	f.Add(`{"marked": "2026-01-02T03:04:05Z", "readings": [{"name": "a", "cc": "a", "counts": {"total.flows_started": 1}}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		m, err := decodeMark(strings.NewReader(text))
		written, writeErr := json.Marshal(m)
		if err != nil || writeErr != nil {
			return
		}
		if again, err := decodeMark(strings.NewReader(string(written))); err != nil || !reflect.DeepEqual(must.Get(json.Marshal(again)), written) {
			t.Errorf("%s came back as %+v: %v", written, again, err)
		}
	})
}
