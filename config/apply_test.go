package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

const twoArms = `
congestion_controls:
  - {name: $a, algorithm: classic, parameters: {max_jump: 1}}
  - {name: $b, algorithm: classic}
default: $p
`

var trial = twoArms + rules("{match: {local_port: 443}, split: {$a: 1, $b: 0}}", "{use: reno}")

// edit expects these changes from a dry run and then from a real one, and none from a second.
func (s *site) edit(text string, want ...string) {
	s.Helper()
	before := s.describeState()
	planned := s.plan(text)
	if after := s.describeState(); after != before {
		s.Errorf("the dry run changed\n%s\nto\n%s", before, after)
	}
	if diff := cmp.Diff(want, planned) + cmp.Diff(want, s.apply(text)); diff != "" {
		s.Errorf("changes (-want +got):\n%s", diff)
	}
	if again, err := s.tryApply(s.Context(), text); err != nil || len(again.Changes)+len(again.Outcomes) > 0 {
		s.Errorf("the second run: %+v, %v", again, err)
	}
}

// describeState tells what decides the fate of a new connection, and who owns it.
func (s *site) describeState() string {
	lines := []string{"default " + s.theDefault()}
	for _, name := range must.Get(s.host.Names()) {
		l := must.Get(observeLoaded(s.host.Host, name))
		lines = append(lines, fmt.Sprint(name, " ", l.Algorithm, " ", l.Owner, " ", l.values, " ", must.Get(tcpcc.Exists(name))))
		for _, rule := range l.rules {
			lines = append(lines, rule.String())
		}
	}
	return s.contract(strings.Join(lines, "\n"))
}

func (s *site) wantDefault(want string) {
	s.Helper()
	if got := s.theDefault(); got != want {
		s.Errorf("the default is %s, want %s", got, want)
	}
}

func (s *site) wantNothingLeft() {
	s.Helper()
	s.wantDefault("reno")
	if _, err := os.Stat(s.host.BPFFS + "/ssctl"); !errors.Is(err, fs.ErrNotExist) {
		s.Errorf("%q is left: %v", s.names(), err)
	}
}

func TestAHostFollowsItsFile(t *testing.T) {
	s := newSite(t)
	s.edit(trial,
		"load $a: classic max_jump=1", "load $b: classic", "load $p: policy",
		"rule $p: + 1: local_port=443: split $a=1 $b=0", "rule $p: + 2: any: use reno", "default $p: in place of reno")
	if client, server := s.connect(s.listen("tcp", "[::]:443", socket{}), "::1", socket{}); client != "reno" || server != "$a" {
		t.Errorf("the client runs %s and the server %s", client, server)
	}
	s.edit("congestion_controls: [{name: $a, algorithm: classic, parameters: {pacing: on}}]\ndefault: $a\n"+rules("{use: reno}"),
		"set $a: pacing: off -> on", "set $a: max_jump: 1 -> unlimited",
		"rule $p: - 1: local_port=443: split $a=1 $b=0", "rule $p: ~ 1: any: use reno (was rule 2)",
		"default $a: in place of $p", "unload $b: no longer in the file")
	if flows, arms := s.host.Counts(s.expand("$a"))[started], s.arms(); flows != 1 || len(arms) != 0 {
		t.Errorf("$a has %d flows and the arms %v", flows, arms)
	}
	s.edit("",
		"default $a: back to the default from before the file set one", "unload $p: no longer in the file", "unload $a: no longer in the file")
	s.wantNothingLeft()
}

func TestANameCanPassBetweenAlgorithmsAndThePolicy(t *testing.T) {
	s := newSite(t)
	listener := s.listen("tcp", "127.0.0.1:0", onReno)
	expect := func(want string) {
		t.Helper()
		if client, _ := s.connect(listener, "127.0.0.1", socket{}); client != want {
			t.Errorf("the client runs %s, want %s", client, want)
		}
	}
	s.apply("congestion_controls: [{name: $p, algorithm: classic}]\ndefault: $p")
	s.edit("default: $p\n"+rules("{use: cubic}"), "replace $p: classic -> policy", "rule $p: + 1: any: use cubic")
	expect("cubic")
	s.edit("congestion_controls: [{name: $p, algorithm: hystart}]\ndefault: $p", "replace $p: policy -> hystart")
	expect("$p")
}

func TestWhatWasDoneByHandIsLeftAloneUnlessTheFileNamesIt(t *testing.T) {
	s := newSite(t)
	s.host.LoadAs(s.expand("$h"), "classic")
	s.host.NS.SetSysctl(t, defaultKey, s.expand("$h"))
	s.edit(rules("{use: $h}"), "load $p: policy", "rule $p: + 1: any: use $h")
	s.edit("", "unload $p: no longer in the file")
	s.wantDefault("$h")

	s.edit("congestion_controls: [{name: $h, algorithm: classic}]\ndefault: $h",
		"adopt $h: loaded by hand; follows the file from now on", "adopt $h: the default already; that follows the file from now on")
	s.edit("congestion_controls: [{name: $h, algorithm: classic}]", "default $h: back to the default from before the file set one")
	s.wantDefault("reno")
	s.apply("")
	s.wantNothingLeft()
}

func TestTheDefaultGoesBackOnlyIfTheFileSetIt(t *testing.T) {
	s, owner := newSite(t), newSite(t)
	owner.apply(rules("{use: reno}"))
	foreign := owner.expand("$p")
	s.host.NS.SetSysctl(t, defaultKey, foreign)

	s.apply("default: reno")
	s.apply("default: $p\n" + rules("{use: reno}"))
	s.apply(rules("{use: reno}"))
	s.wantDefault(foreign)

	s.apply("default: $p\n" + rules("{use: reno}"))
	s.host.NS.SetSysctl(t, defaultKey, "reno")
	s.edit(rules("{use: reno}"))
	s.wantDefault("reno")

	s.apply("default: " + foreign)
	s.host.UnloadAll()
	s.wantNothingLeft()
}

func TestAFileThatDoesNotFitTheHostChangesNothing(t *testing.T) {
	s := newSite(t)
	s.host.LoadAs(s.expand("$h"), "classic")
	s.host.LoadPolicy(s.expand("$q"))
	s.apply("congestion_controls: [{name: $a, algorithm: classic}]")
	before := s.describeState()
	const edge = "congestion_controls: [{name: $edge, algorithm: classic}]\n"
	for text, want := range map[string]string{
		edge + rules("{use: $egde}"):                `line 5, column 13: "$egde" is neither in congestion_controls nor in the kernel; did you mean "$edge"?`,
		edge + rules("{split: {reno: 1, rena: 1}}"): `line 5, column 25: "rena" is neither in congestion_controls nor in the kernel; did you mean "reno"?`,
		edge + "default: $a":                        "line 2, column 10: $a is no longer in the file",
		edge + rules("{use: $q}"):                   "$q is a policy",

		"congestion_controls: [{name: reno, algorithm: classic}]": "line 1, column 30: the name reno is taken",
		"congestion_controls: [{name: $h, algorithm: search}]":    "$h was loaded by hand and runs classic",
	} {
		_, err := s.tryApply(t.Context(), text)
		if !errors.Is(err, fs.ErrInvalid) || !strings.Contains(s.contract(err.Error()), want) || s.describeState() != before {
			t.Errorf("%s\ngot:  %v\nwant: %s\n%s", text, err, want, s.describeState())
		}
	}
}

func TestATrialKeepsItsCountsUntilItChanges(t *testing.T) {
	s := newSite(t)
	s.apply(trial)
	listener := s.listen("tcp", "127.0.0.1:443", socket{})
	expect := func(when string, want uint64) {
		t.Helper()
		s.connect(listener, "127.0.0.1", onReno)
		all := s.policy().Rules
		arm := all[slices.IndexFunc(all, loader.PolicyRule.Split)].Arms[0]
		if arms := s.arms(); arm.Handed != want || arm.Counts[started] != want || arm.Changed || !slices.Equal(arms, []uint32{arm.ID}) {
			t.Errorf("%s: handed %d, counted %d, want %d; changed %t; arms %v", when, arm.Handed, arm.Counts[started], want, arm.Changed, arms)
		}
	}
	expect("at first", 1)
	s.edit(twoArms+rules("{match: {mark: 1}, use: cubic}", "{name: web, match: {local_port: 443}, split: {$a: 1, $b: 0}}"),
		"rule $p: - 2: any: use reno", "rule $p: + 1: mark=0x1: use cubic", "rule $p: ~ web: local_port=443: split $a=1 $b=0 (was rule 1)")
	expect("moved and named", 2)
	s.apply(strings.Replace(trial, "$a: 1", "$a: 2", 1))
	expect("with another weight", 1)

	s.apply(trial)
	expect("with the first weight again", 1)
	s.host.Change(func(session *loader.Session) error {
		_, err := session.Set(s.expand("$b"), "pacing=on")
		return err
	})
	expect("after a change by hand", 1)
	s.edit(trial, "set $b: pacing: on -> off", "restart $p: the trial in rule 1 begins a new period, because $b has changed")
	expect("after the other arm was tuned", 1)

	s.host.Unload(s.expand("$p"))
	if arms := s.arms(); len(arms) != 0 {
		t.Errorf("the unloaded policy has left the arms %v", arms)
	}
}

func TestALostPinIsRepaired(t *testing.T) {
	s := newSite(t)
	s.apply(rules("{use: cubic}"))
	for _, pin := range must.Get(filepath.Glob(s.expand(s.host.BPFFS + "/ssctl/$p/[ipr][niu]*-*"))) { // inner, picks, rules
		if err := os.Remove(pin); err != nil {
			t.Fatal(err)
		}
	}
	if got := s.apply(rules("{use: cubic}")); !slices.Contains(got, "repair $p: it had lost its registration or a pin") {
		t.Errorf("got %q", got)
	}
	if client, _ := s.connect(s.listen("tcp", "127.0.0.1:0", onReno), "127.0.0.1", onPolicy); client != "cubic" || s.policy().Rules[0].Arms[0].Handed != 1 {
		t.Errorf("the client runs %s under %+v", client, s.policy())
	}
}

// The flows' map is one that nothing reads on the way.
func TestThePlanNamesEveryReloadThatApplyMakes(t *testing.T) {
	s := newSite(t)
	const file = "congestion_controls: [{algorithm: glide, name: $a}]"
	s.apply(file)
	must.OK(t, os.Remove(must.Get(filepath.Glob(s.expand(s.host.BPFFS + "/ssctl/$a/flows-*")))[0]))
	s.edit(file, "repair $a: it had lost its registration or a pin")
	s.edit(strings.Replace(file, "}", ", max_prefixes: 9}", 1), "set $a: max_prefixes: 65536 -> 9")
	s.edit(strings.Replace(file, "}", `, max_prefixes: 9, nat64: "2001:db8::/32"}`, 1), "set $a: nat64: [] -> [2001:db8::/32]")
	s.edit(file, "set $a: max_prefixes: 9 -> 65536, nat64: [2001:db8::/32] -> []")
}
