package rules

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"ssctl/internal/testing/must"
)

func TestARuleSurvivesItsEncodingAndAnOlderOneLacksOnlyWhatIsNew(t *testing.T) {
	const firstReleaseBytes = 1552
	old := BoundRule{
		Rule: Rule{
			Name: "web", Match: Match{Destinations: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}, MinRTT: time.Second},
			Targets: []Target{{"glide", 1}, {"cubic", 9}},
		},
		Since: time.Unix(1e9, 0), Bindings: []Binding{{ID: 7, Fingerprint: 8}, {ID: 9}},
	}
	full := old
	full.Match.Direction, full.Match.Loopback, full.Baseline, full.Guard, full.Number = Outgoing, new(false), "cubic", &Guard{0.1, 0.025, 0.002, 500 * time.Microsecond}, 3
	full.Fallback, full.Home = "bbr", 5
	full.Bindings = []Binding{{7, 8, &Withdrawal{time.Unix(2e9, 0).UTC(), "unfinished", "it was slow"}, 0}, {ID: 9, Untimed: 0.75}}
	value := must.Get(full.MarshalBinary())
	for size, want := range map[int]BoundRule{len(value): full, firstReleaseBytes: old} {
		var got BoundRule
		if err := got.UnmarshalBinary(value[:size]); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%d bytes give %#v and %v, want %#v", size, got, err, want)
		}
	}
}

func TestAGuardNeedsABaselineThatIsBeyondDoubt(t *testing.T) {
	for _, c := range []struct {
		targets        []Target
		baseline, want string
	}{
		{[]Target{{"glide", 5}, {"hystart", 95}}, "", "hystart"},
		{[]Target{{"cubic", 1}, {"glide", 1}}, "", "cubic"},
		{[]Target{{"glide", 9}, {"cubic", 1}}, "cubic", "cubic"},
		{[]Target{{"glide", 9}, {"cubic", 1}}, "", "cannot tell"},
		{[]Target{{"glide", 1}, {"hystart", 1}}, "", "cannot tell"},
		{[]Target{{"glide", 1}, {"cubic", 1}}, "bbr", "is no arm"},
		{[]Target{{"glide", 1}}, "", "only a split"},
	} {
		rule := Rule{Targets: c.targets, Baseline: c.baseline, Guard: new(Guard)}
		got := rule.Targets[rule.BaselineIndex()].Name
		if err := rule.CheckTrial(); err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%v with the baseline %q: got %s", rule, c.baseline, got)
		}
	}
}
