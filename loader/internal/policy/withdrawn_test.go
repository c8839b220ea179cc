package policy

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ssctl/bpf"
	"ssctl/internal/testing/must"
)

func split(name string, mark uint32, ccs ...string) bpf.BoundRule {
	rule := bpf.BoundRule{Rule: bpf.Rule{Name: name, Match: bpf.Match{Mark: mark, MarkMask: mark}}, Bindings: make([]bpf.Binding, len(ccs))}
	for _, cc := range ccs {
		rule.Targets = append(rule.Targets, bpf.Target{Name: cc, Weight: 1})
	}
	return rule
}

func TestAWithdrawalFollowsItsRuleThroughEdits(t *testing.T) {
	recorded := []Withdrawn{{Policy: "auto", Rule: "web", Match: "any", CC: "a"}, {Policy: "other", Rule: "web", Match: "any", CC: "b"}}
	for want, rules := range map[string][]bpf.BoundRule{
		"web/a":       {split("web", 1, "a", "b"), split("api", 2, "a", "b")},
		"renamed/a":   {split("renamed", 0, "a", "b"), split("api", 2, "a", "b")},
		"new/a api/a": {split("new", 1, "a", "b"), split("api", 2, "a", "b")},
		"":            {split("web", 0, "a"), split("api", 2, "b", "c")},
	} {
		HoldBack("auto", rules, recorded)
		var got []string
		for _, w := range WithdrawnIn("auto", rules) {
			got = append(got, w.Rule+"/"+w.CC)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestASplitKeepsOneArm(t *testing.T) {
	rules := []bpf.BoundRule{split("", 0, "a", "b")}
	HoldBack("auto", rules, []Withdrawn{{Policy: "auto", CC: "b"}, {Policy: "auto", CC: "a"}})
	if out := WithdrawnIn("auto", rules); len(out) != 1 || rules[0].Refuge() != 0 {
		t.Errorf("got %+v", out)
	}
}

func TestADamagedLedgerIsNotTakenAsEmpty(t *testing.T) {
	ledger := Ledger{t.TempDir()}
	must.OK(t, os.WriteFile(filepath.Join(ledger.Dir, "withdrawn.json"), []byte("[{"), 0o600))
	if _, err := ledger.Read(); err == nil || !strings.Contains(err.Error(), ledger.Dir) {
		t.Errorf("got %v", err)
	}
}

func FuzzALedgerThatIsReadCanHoldArmsBack(f *testing.F) {
	f.Add(`[{"policy": "auto", "match": "any", "cc": "a", "since": "2026-01-02T03:04:05Z", "cause": "time", "reason": "it was slow"}]`)
	f.Fuzz(func(t *testing.T, text string) {
		all, err := readLedger(strings.NewReader(text))
		if err != nil {
			return
		}
		rules := []bpf.BoundRule{split("", 0, "a", "b")}
		if HoldBack("auto", rules, all); rules[0].Bindings[rules[0].Refuge()].Withdrawal != nil {
			t.Errorf("%+v leaves no arm", all)
		}
	})
}
