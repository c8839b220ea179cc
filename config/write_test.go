package config

import (
	"testing"

	"ssctl/internal/testing/must"
)

func TestAWrittenFileKeepsNamesThatYAMLWouldTakeForNothing(t *testing.T) {
	want := must.Get(Parse("f", []byte(`
congestion_controls: [{algorithm: classic, name: "null", parameters: {pacing: on, max_jump: 50}}]
policy: {name: "NULL", rules: [{name: try, match: {destination: ['::/0', '::1'], local_port: [1, 2-3]}, split: {"null": 5, "Null": 95}, baseline: "Null"}, {use: "Null"}]}
default: "NULL"
`)))
	text := must.Get(want.yaml())
	if got := meaningOf(text); got != want.meaning() {
		t.Errorf("%s\nreads as\n%s", text, got)
	}
}
