package release_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cilium/ebpf"

	"ssctl/internal/linux/namespaces"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
	"ssctl/maps"
)

const defaultKey = "net.ipv4.tcp_congestion_control"

// Every algorithm of the release, with parameters of every kind, and a rule with every condition.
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
    - {name: web, split: {CC_a: 1, CC_b: 0}}
default: CC
`

// site is a store, and two namespaces whose default was reno before ssctl came.
type site struct {
	*testing.T
	loader.Host
	name            string
	applied, byHand *kerneltest.NetNS
}

// ssctl runs a command line in which @CC stands for the site's name.
func (s *site) ssctl(ns *kerneltest.NetNS, binary, line string) (output string) {
	s.Helper()
	words := append([]string{binary, "--bpffs", s.BPFFS}, strings.Fields(strings.ReplaceAll(line, "@CC", s.name))...)
	ns.Do(s, func() { output = run(s.T, "/", words...) })
	return output
}

// connect sends a byte from a client that runs the default to a server that runs Reno.
func (s *site) connect(ns *kerneltest.NetNS) (client, server net.Conn) {
	ns.Do(s, func() {
		listener := must.Get((&net.ListenConfig{Control: kerneltest.Choose("reno")}).Listen(s.Context(), "tcp4", "127.0.0.1:0"))
		defer listener.Close()
		client = must.Get(net.Dial("tcp4", listener.Addr().String()))
		server = must.Get(listener.Accept())
	})
	s.Cleanup(func() { kerneltest.HangUp(client, server) })
	exchange(client, server)
	return client, server
}

// exchange ends with the answer, which acknowledges all that the client has sent.
func exchange(client, server net.Conn) {
	for _, ends := range [][2]net.Conn{{client, server}, {server, client}} {
		must.Get(ends[0].Write([]byte("x")))
		must.Get(io.ReadFull(ends[1], make([]byte, 1)))
	}
}

// savePath gives Careful Resume a record in the release's layout.
func (s *site) savePath(name string) {
	paths := must.Get(ebpf.LoadPinnedMap(must.Get(filepath.Glob(filepath.Join(s.BPFFS, "ssctl", name, "paths-*")))[0], nil))
	defer paths.Close()
	type key struct {
		cookie      uint64
		destination [16]byte
	}
	type value struct {
		bytes, seenMicros, _ uint64
		minRTTMicros, _      uint32
	}
	s.applied.Do(s, func() {
		must.OK(s, paths.Put(key{must.Get(namespaces.Cookie()), netip.MustParseAddr("198.51.100.7").As16()},
			value{bytes: 125_000, seenMicros: uint64(maps.Now().Microseconds()), minRTTMicros: 50_000}))
	})
}

// mayChange matches what passes with time, names the build, or describes a parameter.
var mayChange = regexp.MustCompile(`^get .*\.(default|range|help)$|^status\.(defaults|elsewhere|problems|unreachable)|\.(build|version|changed\[\d+\]|users|old_users|age_seconds|seconds)$`)

// facts returns every value that the reading commands show, by its place in their JSON.
func (s *site) facts(binary string) map[string]string {
	lines := []string{"status", "stats", "policy", "resume list"}
	for _, suffix := range "abcdehj" {
		lines = append(lines, "get @CC_"+string(suffix))
	}
	facts := map[string]string{}
	for _, line := range lines {
		flatten(facts, line, json.RawMessage(s.ssctl(s.applied, binary, line+" -o json")))
	}
	return facts
}

func flatten(facts map[string]string, place string, value json.RawMessage) {
	var object map[string]json.RawMessage
	var list []json.RawMessage
	switch {
	case json.Unmarshal(value, &object) == nil:
		for key, member := range object {
			flatten(facts, place+"."+key, member)
		}
	case json.Unmarshal(value, &list) == nil:
		for i, item := range list {
			parameter := struct{ Key string }{fmt.Sprint(i)} // Parameters may come in another order.
			_ = json.Unmarshal(item, &parameter)
			flatten(facts, place+"["+parameter.Key+"]", item)
		}
	case !mayChange.MatchString(place):
		facts[place] = string(value)
	}
}

func (s *site) started(name string) uint64 {
	r := must.Get(s.Open(name))
	defer r.Close()
	return must.Get(r.Counts())["total.flows_started"]
}

func TestStateThatTheReleasePinnedUpgradesWhole(t *testing.T) {
	s := &site{t, loader.Host{BPFFS: kerneltest.BPFFS(t)}, kerneltest.Name(t), kerneltest.NewNetNS(t), kerneltest.NewNetNS(t)}
	source, today := unpackRelease(t), kerneltest.Binary(t)
	release, file := filepath.Join(source, "ssctl"), filepath.Join(source, "config.yaml")
	run(t, source, "go", "build", "-trimpath", "-buildvcs=false", "-o", release, "./cmd/ssctl")
	must.OK(t, os.WriteFile(file, []byte(strings.ReplaceAll(configuration, "CC", s.name)), 0o600))
	t.Cleanup(func() { s.ssctl(s.applied, today, "unload --all") })

	s.applied.SetSysctl(t, defaultKey, "reno")
	s.ssctl(s.applied, release, "apply -f "+file)
	s.byHand.SetSysctl(t, defaultKey, "reno")
	s.ssctl(s.byHand, release, "load search --as @CC_h --set thresh=0.4 --default")
	s.ssctl(s.byHand, release, "load classic --as @CC_i --default")
	s.ssctl(s.byHand, release, "load glide --as @CC_j --set first_window=1.5 --set headroom=0.3")
	s.savePath(s.name + "_a")
	client, server := s.connect(s.applied)
	s.connect(s.applied)
	s.connect(s.byHand)

	before := s.facts(release)
	for place, want := range map[string]string{
		"stats[0].totals.flows_started": "2", "get @CC_a.parameters[css_rounds].value": `"7"`, "resume list[0].destination": `"198.51.100.7"`,
		"get @CC_c.parameters[first_window].value": `"2"`, "get @CC_j.parameters[first_window].value": `"1.5"`,
	} {
		if before[place] != want {
			t.Fatalf("the release shows %s as %s, want %s; all is %v", place, before[place], want, before)
		}
	}
	var said string
	s.applied.Do(t, func() {
		said = strings.ReplaceAll(run(t, "/", "sh", "-c", `"$0" --bpffs "$1" upgrade 2>&1`, today, s.BPFFS), s.name, "CC")
	})
	for pattern, want := range map[string]bool{
		`CC_c: the default of first_window`: true, `CC_c: .*learn=on start_again=on resume_beta=0.5 recovery=delivered keep_window=on`: true,
		`CC_a is an arm of the trial in rule web of CC`: true, `CC_c is an arm`: false,
	} {
		if regexp.MustCompile(pattern).MatchString(said) != want {
			t.Errorf("want %t for %q in\n%s", want, pattern, said)
		}
	}
	after := s.facts(today)
	// What was never set follows its default.
	for place, want := range map[string]string{"first_window": `"auto"`, "keep_window": `"on"`, "learn": `"on"`, "recovery": `"delivered"`} {
		place = "get @CC_c.parameters[" + place + "].value"
		if delete(before, place); after[place] != want {
			t.Errorf("%s is %s, want %s", place, after[place], want)
		}
	}
	for place, was := range before {
		if after[place] != was {
			t.Errorf("%s was %s, and is %q", place, was, after[place])
		}
	}
	for _, problem := range must.Get(s.Status(t.Context())).Problems {
		if strings.HasPrefix(problem.Name, s.name) {
			t.Error(problem.What)
		}
	}

	exchange(client, server)
	s.connect(s.applied)
	s.connect(s.byHand)
	arms := must.Get(s.Policy(s.name)).Rules[1].Arms
	if a := arms[0]; a.Handed != 3 || a.Counts["total.flows_started"] != 3 || a.Changed || arms[1].Changed {
		t.Errorf("the trial has not gone on: %d handed, %d counted, changed %t and %t", a.Handed, a.Counts["total.flows_started"], a.Changed, arms[1].Changed)
	}
	if a, i := s.started(s.name+"_a"), s.started(s.name+"_i"); a != 3 || i != 2 {
		t.Errorf("the defaults have started %d and %d flows, want 3 and 2", a, i)
	}

	for _, step := range []struct {
		ns            *kerneltest.NetNS
		line, becomes string
	}{{s.applied, "apply -f /dev/null", "reno"}, {s.byHand, "unload @CC_i", s.name + "_h"}, {s.byHand, "unload @CC_h @CC_j", "reno"}} {
		if s.ssctl(step.ns, today, step.line); step.ns.Sysctl(t, defaultKey) != step.becomes {
			t.Errorf("after %s the default is %s, want %s", step.line, step.ns.Sysctl(t, defaultKey), step.becomes)
		}
	}
	if left, err := os.ReadDir(filepath.Join(s.BPFFS, "ssctl")); !os.IsNotExist(err) {
		t.Errorf("%v is left", left)
	}
}
