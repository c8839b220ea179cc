package config

import (
	"testing"

	"ssctl/internal/testing/must"
)

func TestAWrittenFileKeepsNamesThatYAMLWouldTakeForNothing(t *testing.T) {
	want := must.Get(Parse("f", []byte(`
congestion_controls: [{algorithm: classic, name: "null"}]
policy: {name: "NULL", rules: [{name: try, split: {"null": 5, "Null": 95}, baseline: "Null"}, {use: "Null"}]}
default: "NULL"
`)))
	if got := meaningOf(want.yaml()); got != want.meaning() {
		t.Errorf("%s\nreads as\n%s", want.yaml(), got)
	}
}
