package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/layout"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader/internal/code"
)

// policyBuild stands for another release of the policy, in which some maps may have another layout.
type policyBuild struct {
	bpf.Policy
	relaid string
}

func (policyBuild) Build() string { return "earlier" }

func (b policyBuild) Schemas() (map[string]layout.Schema, error) {
	return relay(must.Get(bpf.PolicyCode{}.Schemas()), "earlier", strings.Fields(b.relaid), false), nil
}

// withoutCubic asks for another name wherever the policy asks for cubic.
type withoutCubic struct{ bpf.Policy }

func (b withoutCubic) Spec(name string, kernel bpf.Kernel) (*ebpf.CollectionSpec, error) {
	spec := must.Get(b.Policy.Spec(name, kernel))
	code := spec.Programs["policy_init"].Instructions
	for i := range code {
		if code[i].Constant == int64(binary.LittleEndian.Uint64([]byte("cubic\x00\x00\x00"))) {
			code[i].Constant++
		}
	}
	return spec, nil
}

func use(target string) []bpf.Rule { return []bpf.Rule{{Targets: []bpf.Target{{Name: target}}}} }

func (f *fixture) loadPolicy(rules []bpf.Rule) {
	f.Helper()
	do(f, func(s *Session) (Outcome, error) { return s.LoadPolicy(rules, PolicyOptions{Name: f.name}) })
}

// downgradePolicy puts an earlier build in place, with the same rules.
func (f *fixture) downgradePolicy(relaid string) {
	f.Helper()
	f.load(code.Code{Compiled: policyBuild{relaid: relaid}, Name: bpf.PolicyKind})
}

func (f *fixture) upgradePolicy() (Outcome, error) {
	return try(f, func(s *Session) (Outcome, error) { return s.upgrade(f.name) })
}

func (f *fixture) wantHanded(want uint64) {
	f.Helper()
	kerneltest.HangUp(connect(f, f.ns, ""))
	if got := must.Get(f.Policy(f.name)).Rules[0].Arms[0].Handed; got != want {
		f.Errorf("the rule has handed over %d connections, want %d", got, want)
	}
}

//vm:also
func TestAPolicyKeepsItsRulesCountsAndDefaultThroughAnUpgrade(t *testing.T) {
	f := newFixture(t)
	f.loadPolicy(use("cubic"))
	f.loadPolicy(use("reno"))
	f.makeDefault()
	f.wantHanded(1)
	f.downgradePolicy("")
	if status := f.status(); len(status.Problems) != 1 || status.Loaded[0].Algorithm != bpf.PolicyKind || status.Loaded[0].Rules != 1 {
		t.Errorf("the status of an earlier build: %+v", status)
	}
	if got := must.Get(f.upgradePolicy()).Action; got != Upgraded {
		t.Errorf("the upgrade: %s", got)
	}
	f.wantHanded(2)
	f.unload()
	f.wantGone()
}

//vm:also
func TestAListenerWithOlderMapsFollowsNewRulesAndIsCounted(t *testing.T) {
	f := newFixture(t)
	f.loadPolicy(use("reno"))
	f.makeDefault()
	f.downgradePolicy("rules picks outcomes")
	f.wantHanded(1)
	accept := f.listen()
	must.Get(f.upgradePolicy())
	f.wantHanded(2)

	f.loadPolicy(use("cubic"))
	if got := accept(); got != "cubic" {
		t.Errorf("the listener's connection runs %s", got)
	}
	if f.wantHanded(2); must.Get(f.Policy(f.name)).Outcomes["handed"] != 4 {
		t.Errorf("got %+v", must.Get(f.Policy(f.name)))
	}
}

//vm:also
func TestOpenConnectionsAreStillTimedAfterTheirMapsAreReplaced(t *testing.T) {
	kerneltest.JoinTimedCgroup(t)
	f := newFixture(t)
	f.loadPolicy([]bpf.Rule{{Targets: []bpf.Target{{Name: "cubic", Weight: 1}, {Name: "reno"}}}})
	client, server := connect(t, f.ns, f.name)
	f.downgradePolicy("timed_flows")
	must.Get(f.upgradePolicy())
	must.Get(client.Write([]byte("x")))
	must.Get(server.Read(make([]byte, 1)))
	later, laterServer := connect(t, f.ns, f.name)
	for _, ends := range [][2]*net.TCPConn{{client, server}, {later, laterServer}} {
		must.Get(ends[1].Write([]byte("x"))) // which acknowledges all
		must.Get(ends[0].Read(make([]byte, 1)))
		kerneltest.HangUp(ends[0])
	}
	if got := must.Get(f.Policy(f.name)).Rules[0].Arms[0].Timings; got.Connections != 2 || got.Responses[0].Count < 2 || got.Responses[0].Bytes != 3 {
		t.Errorf("%d connections were timed, with %d responses of %d bytes", got.Connections, got.Responses[0].Count, got.Responses[0].Bytes)
	}
}

func TestAnUnloadedPolicyComesBackWithItsRulesInARollback(t *testing.T) {
	f := newFixture(t)
	f.loadPolicy(use("reno"))
	f.makeDefault()
	do(f, func(s *Session) (Outcome, error) { return must.Get(s.Unload(f.name)), s.Rollback() })
	f.wantHanded(1)
}

func TestAMissingTargetIsNotedAndShowsInTheStatus(t *testing.T) {
	f := newFixture(t)
	target := f.name + "t"
	do(f, func(s *Session) (Outcome, error) { return s.load(today().code(), Options{Name: target}) })
	f.loadPolicy(use(target))
	if problems := f.status().Problems; len(problems) != 0 {
		t.Errorf("got %+v", problems)
	}
	do(f, func(s *Session) (Outcome, error) { return s.Unload(target) })
	want := fmt.Sprintf("rule 1 of %s names %s, which is not registered", f.name, target)
	f.wantRemark(want[1:])
	if problems := f.status().Problems; len(problems) != 1 || !strings.HasPrefix(problems[0].What, want) {
		t.Errorf("got %+v", problems)
	}
}

func TestWithoutItsTargetAndCubicAConnectionRunsReno(t *testing.T) {
	f := newFixture(t)
	earlier := must.Get(LoadPrivateWith("classic")) // What the host ran before would come first, so it goes too.
	f.ns.SetSysctl(t, "net.ipv4.tcp_congestion_control", earlier.Name)
	f.load(code.Code{Compiled: withoutCubic{}, Name: bpf.PolicyKind})
	f.loadPolicy(use(f.name + "t"))
	f.ns.SetSysctl(t, "net.ipv4.tcp_congestion_control", "bbr")
	must.OK(t, earlier.Close())
	client, _ := connect(t, f.ns, f.name)
	running := kerneltest.Running(client)
	if outcomes := must.Get(f.Policy(f.name)).Outcomes; running != "reno" || outcomes["missing_target"] != 1 {
		t.Errorf("the client runs %s, and the policy counted %v", running, outcomes)
	}
}

func TestIllegalRulesAreRefused(t *testing.T) {
	f := newFixture(t)
	f.loadPolicy(use("reno"))
	named := bpf.Rule{Name: "twice", Targets: use("reno")[0].Targets}
	for what, rules := range map[string][]bpf.Rule{
		"another policy": use(f.name),
		"itself":         use(f.name + "2"),
		"no target":      {{}},
		"too many":       slices.Repeat(use("reno"), bpf.MaxRules+1),
		"a name twice":   {named, named},
	} {
		_, err := try(f, func(s *Session) (Outcome, error) { return s.LoadPolicy(rules, PolicyOptions{Name: f.name + "2"}) })
		if !errors.Is(err, fs.ErrInvalid) || must.Get(tcpcc.Exists(f.name+"2")) {
			t.Errorf("%s: %v", what, err)
		}
	}
}

func TestACrashWhileRulesChangeLeavesTheOldOnesOrTheNew(t *testing.T) {
	f := newFixture(t)
	var seen []string
	for last, died := 1, true; died; last++ {
		f.loadPolicy(use("reno"))
		died = f.crashAt(last, func() bool { return true }, func(s *Session, name string) {
			must.Get(s.LoadPolicy(use("cubic"), PolicyOptions{Name: name}))
		})
		seen = append(seen, must.Get(f.Policy(f.name)).Rules[0].Arms[0].Name)
	}
	if len(seen) < 3 || !slices.Equal(slices.Compact(seen), []string{"reno", "cubic"}) {
		t.Errorf("got %q", seen)
	}
}
