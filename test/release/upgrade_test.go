package release_test

import (
	"context"
	"errors"
	stdmaps "maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ssctl/bpf"
	"ssctl/flows"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
	"ssctl/maps"
)

const (
	firstRelease = "e9432fa"
	defaultKey   = "net.ipv4.tcp_congestion_control"
)

// Every algorithm of the releases, with parameters of every kind, and a rule with every condition.
const configuration = `
congestion_controls:
  - {name: CC_a, algorithm: hystartpp, parameters: {css_rounds: 7, min_rtt_thresh: 2ms, resume: on}}
  - {name: CC_b, algorithm: hystart, parameters: {avoidance: reno}}
  - {name: CC_c, algorithm: glide}
  - {name: CC_d, algorithm: rapidstart, parameters: {exit: hystartpp}}
  - {name: CC_e, algorithm: classic, parameters: {max_jump: 50}}
policy:
  name: CC
  rules:
    - match: {destination: [192.0.2.0/24, "2001:db8::/32"], local_port: 80-89, remote_port: [1, 2], mark: 0x10/0xf0, min_rtt: 1ms, max_rtt: 1s}
      use: CC_c
    - {name: held, match: {local_port: 7}, split: {CC_e: 1, cubic: 1}}
    - {name: stock, match: {mark: 0}, split: {cubic: 1, reno: 0}}
    - {name: web, split: {CC_a: 1, CC_b: 0}}
default: CC
`

const withdrawal = `[{"policy": "CC", "rule": "held", "match": "", "cc": "CC_e", "since": "2026-01-02T03:04:05Z", "cause": "time", "reason": "it was slow"}]`

func TestStateThatEachReleasePinnedUpgradesWhole(t *testing.T) {
	forEachRelease(t, func(t *testing.T, commit, source string) {
		kerneltest.JoinTimedCgroup(t)
		s := &site{t, loader.Host{BPFFS: kerneltest.BPFFS(t)}, kerneltest.Name(t), kerneltest.NewNetNS(t), kerneltest.NewNetNS(t)}
		release, today := filepath.Join(source, "ssctl"), kerneltest.Binary(t)
		run(t, source, "go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s", "-o", release, "./cmd/ssctl")
		t.Cleanup(func() { s.ssctl(s.applied, today, "unload --all") })
		s.populate(release, commit)
		client, server := s.connect(s.applied)
		s.connect(s.applied)
		s.connect(s.byHand)
		oldPolicy, oldAlgorithm := s.listen(""), s.listen("_d")
		download(s.listen("_c")())

		s.upgradeKeepsWhatIsShown(release, today, commit)
		exchange(client, server)
		kerneltest.HangUp(client, server)
		s.connect(s.applied)
		s.connect(s.byHand)
		s.wantCountsToGoOn(commit)

		s.ssctl(s.applied, today, "set @CC_d first_window=1")
		if got := s.firstWindow("_d", func() { download(oldAlgorithm()) }); got != 10 {
			t.Errorf("the old listener's flow began with a window of %d", got)
		}
		s.apply(today, "policy: {name: CC, rules: [{use: reno}]}\ndefault: CC")
		if _, server := oldPolicy(); kerneltest.Running(server) != "reno" || must.Get(s.Policy(s.name)).Rules[0].Arms[0].Handed != 1 {
			t.Errorf("the old listener's connection runs %s under %+v", kerneltest.Running(server), must.Get(s.Policy(s.name)))
		}
		s.wantEarlierDefaultsBack(today)
	})
}

func (s *site) apply(binary, text string) {
	file := filepath.Join(s.TempDir(), "config.yaml")
	must.OK(s, os.WriteFile(file, []byte(strings.ReplaceAll(text, "CC", s.name)), 0o600))
	s.ssctl(s.applied, binary, "apply -f "+file)
}

func (s *site) populate(release, commit string) {
	ledger := filepath.Join(os.Getenv("SSCTL_STATE_DIR"), "withdrawn.json")
	must.OK(s, os.WriteFile(ledger, []byte(strings.ReplaceAll(withdrawal, "CC", s.name)), 0o600))
	s.applied.SetSysctl(s, defaultKey, "reno")
	s.apply(release, configuration)
	must.OK(s, os.Remove(ledger)) // Only the pins know of it now.

	s.byHand.SetSysctl(s, defaultKey, "reno")
	s.ssctl(s.byHand, release, "load search --as @CC_h --set thresh=0.4 --default")
	s.ssctl(s.byHand, release, "load classic --as @CC_i --default")
	s.ssctl(s.byHand, release, "load glide --as @CC_j --set first_window=1.5 --set headroom=0.3")
	s.save("_a", 0, "198.51.100.7", 0)
	if commit != firstRelease {
		s.save("_j", 0, "203.0.113.0", 0)
		s.save("_j", 1<<63, "203.0.113.0", uint32(maps.Now().Milliseconds()))
		s.save("_j", 1<<63, "2001:db8:1::", 0)
	}
}

// upgradeKeepsWhatIsShown compares what the release shows with what today's binary does, before the
// upgrade and after it.
func (s *site) upgradeKeepsWhatIsShown(release, today, commit string) {
	lines := []string{"stats", "resume list", "flows @CC_c"}
	wanted := map[string]string{
		"stats[2].totals.flows_started": "1", "get @CC_a.parameters[css_rounds].value": `"7"`, "resume list[0].destination": `"198.51.100.7"`,
		"get @CC_j.parameters[first_window].value": `"1.5"`, "policy.policies[0].rules[2].targets[0].handed": "2",
	}
	if commit != firstRelease {
		lines = append(lines, "prefixes list @CC_j")
		wanted["prefixes list @CC_j[0].state"], wanted["prefixes list @CC_j[1].prefix"] = `"withheld"`, `"2001:db8:1::/48"`
	}
	for _, suffix := range "abcdehj" {
		lines = append(lines, "get @CC_"+string(suffix))
	}
	before := s.facts(release, append(lines, "policy"))
	for place, want := range wanted {
		if before[place] != want {
			s.Fatalf("the release shows %s as %s, want %s; all is %v", place, before[place], want, before)
		}
	}
	s.wantFacts("before the upgrade", before, s.facts(today, append(lines, "policy")))
	stdmaps.Copy(before, s.facts(release, []string{"status"}))

	periodOf := func(rule int) uint32 { return must.Get(s.Policy(s.name)).Rules[rule].Arms[0].ID }
	stock, web := periodOf(2), periodOf(3)
	var said string
	s.applied.Do(s, func() {
		said = strings.ReplaceAll(run(s.T, "/", "sh", "-c", `"$0" --bpffs "$1" upgrade 2>&1`, today, s.BPFFS), s.name, "CC")
	})
	after := s.facts(today, append(lines, "policy", "status"))
	if commit == firstRelease { // What was never set follows its default.
		place := "get @CC_c.parameters[first_window].value"
		if before[place] != `"2"` || !regexp.MustCompile(`CC_c: the default of first_window(?s:.*)CC_c: new parameters.* learn=on`).MatchString(said) {
			s.Errorf("%s was %s, and the upgrade said\n%s", place, before[place], said)
		}
		before[place] = `"auto"`
	}
	if revised := s.revised("hystartpp", commit); revised != (periodOf(3) != web) || periodOf(2) != stock {
		s.Errorf("hystartpp has a new revision: %t, and the wrong trials began a new period; the upgrade said\n%s", revised, said)
	}
	for place := range before { // A trial with a revised arm is another.
		if s.revised("hystartpp", commit) && strings.HasPrefix(place, "policy.policies[0].rules[3]") || s.revised("classic", commit) && strings.HasPrefix(place, "policy.policies[0].rules[1]") {
			delete(before, place)
		}
	}
	s.wantFacts("after the upgrade", before, after)
}

func (s *site) revised(algorithm, commit string) bool {
	return must.Get(bpf.Find(algorithm)).Revision != map[string]uint32{firstRelease: 1, "32ea48e": 2}[commit]
}

func (s *site) wantFacts(when string, was, now map[string]string) {
	s.Helper()
	for place, want := range was {
		if now[place] != want {
			s.Errorf("%s was %s, and %s it is %q", place, want, when, now[place])
		}
	}
}

func (s *site) wantCountsToGoOn(commit string) {
	for _, problem := range must.Get(s.Status(s.Context())).Problems {
		if strings.HasPrefix(problem.Name, s.name) && !strings.Contains(problem.What, "withdrew") {
			s.Error(problem.What)
		}
	}
	rules := must.Get(s.Policy(s.name)).Rules
	if w := rules[1].Arms[0].Withdrawal; commit != firstRelease && (w == nil || w.Reason != "it was slow") {
		s.Errorf("the withdrawal is %+v", w)
	}
	// Each connection has sent a byte, and the first one more since the upgrade. The first release timed nothing.
	timed, bytes := uint64(3), uint64(2)
	if commit == firstRelease {
		timed, bytes = 1, 0
	}
	if a := rules[2].Arms[0]; a.Handed != 3 || a.Changed || a.Timings.Connections != timed || a.Timings.Responses[0].Bytes < bytes {
		s.Errorf("the trial has not gone on: %d handed, changed %t, %d timed, %+v", a.Handed, a.Changed, a.Timings.Connections, a.Timings.Responses[0])
	}
	if got := s.started(s.name + "_i"); got != 2 {
		s.Errorf("the default has started %d flows, want 2", got)
	}
}

// firstWindow traces a congestion control while traffic runs, until a flow begins its start-up.
func (s *site) firstWindow(name string, traffic func()) (window uint32) {
	host, seen := s.Host, errors.New("seen")
	host.Notify = func(string) { traffic() }
	ctx, cancel := context.WithTimeout(s.Context(), must.Patience)
	defer cancel()
	err := flows.Trace(ctx, host, flows.Filter{Names: []string{s.name + name}, Phases: []string{"slow_start"}}, func(e flows.Event) error {
		window = e.Cwnd
		return seen
	})
	if !errors.Is(err, seen) {
		s.Errorf("no flow of the old listener was traced: %v", err)
	}
	return window
}

func (s *site) wantEarlierDefaultsBack(today string) {
	for _, step := range []struct {
		ns            *kerneltest.NetNS
		line, becomes string
	}{{s.applied, "apply -f /dev/null", "reno"}, {s.byHand, "unload @CC_i", s.name + "_h"}, {s.byHand, "unload @CC_h @CC_j", "reno"}} {
		if s.ssctl(step.ns, today, step.line); step.ns.Sysctl(s, defaultKey) != step.becomes {
			s.Errorf("after %s the default is %s, want %s", step.line, step.ns.Sysctl(s, defaultKey), step.becomes)
		}
	}
	if left, err := os.ReadDir(filepath.Join(s.BPFFS, "ssctl")); !os.IsNotExist(err) {
		s.Errorf("%v is left", left)
	}
}
