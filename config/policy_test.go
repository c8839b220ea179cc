package config

import (
	"fmt"
	"maps"
	"math"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func rules(lines ...string) string {
	return "policy:\n  name: $p\n  rules:\n    - " + strings.Join(lines, "\n    - ") + "\n"
}

var (
	onPolicy = socket{cc: "$p"}
	onReno   = socket{cc: "reno"}
)

//vm:also
func TestEachConditionPicksItsConnections(t *testing.T) {
	s := newSite(t)
	s.apply(rules(
		"{match: {mark: 0x10/0xf0}, use: reno}",
		"{match: {mark: 1, min_rtt: 50s}, use: reno}",
		"{match: {mark: 2, max_rtt: 50s}, use: reno}",
		"{match: {mark: 3, min_rtt: 1us}, use: reno}",
		"{match: {mark: 4, destination: '::/0'}, use: reno}",
		"{match: {mark: 5, destination: 0.0.0.0/0}, use: reno}",
		"{match: {mark: 6, destination: ['2001:db8::/32', 127.8.0.0/13]}, use: reno}",
		"{match: {mark: 7, destination: '::ffff:127.0.0.1'}, use: reno}",
		"{match: {mark: 8, destination: '::2/127'}, use: reno}",
		"{match: {mark: 9, local_port: [80, 4000-4001]}, use: reno}",
		"{match: {mark: 10, remote_port: 4001}, use: reno}",
		"{use: cubic}",
	))
	const hit, miss = "reno", "cubic"
	for _, c := range []struct {
		mark           int
		listen, dial   string
		client, server string
	}{
		{0, "127.0.0.1:4000", "127.0.0.1", miss, miss},
		{0x11a, "127.0.0.1:4000", "127.0.0.1", hit, hit},
		{0x30, "127.0.0.1:4000", "127.0.0.1", miss, miss},
		{1, "127.0.0.1:4000", "127.0.0.1", miss, miss},
		{2, "127.0.0.1:4000", "127.0.0.1", hit, hit},
		{3, "[::1]:4000", "::1", hit, hit},
		{4, "[::1]:4000", "::1", hit, hit},
		{4, "[::]:4000", "127.0.0.1", miss, miss}, // The server sees a mapped address.
		{5, "[::]:4000", "127.0.0.1", hit, hit},
		{5, "[::1]:4000", "::1", miss, miss},
		{6, "[::]:4000", "127.15.255.254", hit, miss}, // The client comes from 127.0.0.1.
		{6, "[::]:4000", "127.16.0.1", miss, miss},
		{7, "127.0.0.2:4000", "127.0.0.2", miss, hit},
		{8, "[::1]:4000", "::1", miss, miss},
		{9, "127.0.0.1:3999", "127.0.0.1", miss, miss},
		{9, "127.0.0.1:4000", "127.0.0.1", miss, hit},
		{9, "[::1]:4001", "::1", miss, hit},
		{9, "127.0.0.1:4002", "127.0.0.1", miss, miss},
		{10, "127.0.0.1:4001", "127.0.0.1", hit, miss},
	} {
		options := socket{cc: "$p", mark: c.mark}
		listener := s.listen("tcp", c.listen, options)
		if client, server := s.connect(listener, c.dial, options); client != c.client || server != c.server {
			t.Errorf("%+v: the client runs %s and the server %s", c, client, server)
		}
		_ = listener.Close()
	}
}

func TestTheLargestPolicyReachesItsLastEntry(t *testing.T) {
	s := newSite(t)
	rule := func(lastPrefix string) string {
		prefixes := strings.Repeat("'2001:db8::/32', ", bpf.MaxPrefixes-1) + lastPrefix
		ports := strings.Repeat("1, ", bpf.MaxPortRanges-1) + "2-65535"
		return fmt.Sprintf("{match: {destination: [%s], local_port: [%s], remote_port: [%[2]s]}, use: reno}", prefixes, ports)
	}
	var lines []string
	for range bpf.MaxRules - 1 {
		lines = append(lines, rule("192.0.2.1"))
	}
	file := s.parse(rules(append(lines, rule("127.0.0.1"))...))
	last := &file.policy.rules[bpf.MaxRules-1]
	last.Targets = []bpf.Target{{Name: "reno", Weight: 1}}
	for i := range bpf.MaxTargets - 1 {
		last.Targets = append([]bpf.Target{{Name: s.expand(fmt.Sprint("$", i))}}, last.Targets...)
	}
	s.host.NS.Do(t, func() { must.Get(file.Apply(t.Context(), s.host.Host)) })

	client, _ := s.connect(s.listen("tcp", "127.0.0.1:0", onReno), "127.0.0.1", onPolicy)
	if got := s.policy().Rules[bpf.MaxRules-1]; client != "reno" || got.Arms[bpf.MaxTargets-1].Handed != 1 || got.String() != last.String() {
		t.Errorf("the client runs %s, and the last rule is %+v", client, got)
	}
}

//vm:also
func TestASplitDrawsByWeightAndCountsItsFlowsApart(t *testing.T) {
	s := newSite(t)
	// So many arms at once outrun the kernel's reserve of per-CPU memory.
	unreached := slices.Repeat([]string{"{split: {$a: 1, reno: 1}}"}, bpf.MaxRules-2)
	s.apply("congestion_controls: [{name: $a, algorithm: classic}]\ndefault: $p\n" +
		rules(append([]string{"{match: {local_port: 443}, split: {$a: 1, cubic: 0, reno: 3}}", "{use: $a}"}, unreached...)...))
	const connections = 200
	listener := s.listen("tcp", "[::]:443", socket{})
	drawn := map[string]uint64{}
	for range connections {
		client, server := s.connect(listener, "127.0.0.1", socket{})
		if drawn[server]++; client != "$a" {
			t.Fatalf("the client runs %s", client)
		}
	}
	// Chance goes beyond six standard deviations less than once in a hundred million runs.
	if limit := 6 * math.Sqrt(connections*0.25*0.75); math.Abs(float64(drawn["$a"])-connections*0.25) > limit || drawn["$a"]+drawn["reno"] != connections {
		t.Errorf("weights of 1, 0 and 3 drew %v", drawn)
	}
	arms := s.policy().Rules[0].Arms
	if arms[0].Handed != drawn["$a"] || arms[1].Handed != 0 || arms[2].Handed != drawn["reno"] || arms[2].Counts != nil {
		t.Errorf("the sockets show %v, and the policy %+v", drawn, arms)
	}
	if inArm, all := arms[0].Counts[started], s.host.Counts(s.expand("$a"))[started]; inArm != drawn["$a"] || all != inArm+connections {
		t.Errorf("%d flows in the arm and %d in all, after %v", inArm, all, drawn)
	}
}

func TestAConnectionWithoutATargetFallsBackAndIsCounted(t *testing.T) {
	s := newSite(t)
	text := "congestion_controls: [{name: $a, algorithm: classic}]\n" + rules("{match: {mark: 1}, use: $a}")
	s.apply(text)
	listener, marked := s.listen("tcp", "0.0.0.0:0", onReno), socket{cc: "$p", mark: 1}
	expect := func(when, host string, options socket, want string) {
		t.Helper()
		if client, _ := s.connect(listener, host, options); client != want {
			t.Errorf("%s the client runs %s, want %s", when, client, want)
		}
	}
	expect("without a matching rule", "127.0.0.1", onPolicy, "cubic")
	s.host.Unload(s.expand("$a"))
	expect("without the target", "127.0.0.1", marked, "reno") // which the host ran before
	s.apply(text)
	expect("with the target back", "127.0.0.1", marked, "$a")

	got := s.policy()
	want := map[string]uint64{"handed": 1, "unmatched": 1, "missing_target": 1, "kept": 0}
	if arm := got.Rules[0].Arms[0]; !maps.Equal(got.Outcomes, want) || arm.Handed != 1 || arm.Missed != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestARouteCanChooseThePolicyAndALockedOneKeepsItsFlows(t *testing.T) {
	s := newSite(t)
	s.apply(rules("{use: cubic}"))
	s.addRoute("127.1.0.1", 0)
	s.addRoute("127.2.0.1", 1<<unix.RTAX_CC_ALGO)
	listener := s.listen("tcp", "0.0.0.0:0", onReno)
	for host, want := range map[string]string{"127.0.0.1": "reno", "127.1.0.1": "cubic", "127.2.0.1": "$p"} {
		var client net.Conn
		s.host.NS.Do(t, func() {
			client = must.Get(net.DialTCP("tcp", nil, &net.TCPAddr{IP: net.ParseIP(host), Port: listener.Addr().(*net.TCPAddr).Port}))
		})
		server := must.Get(listener.Accept())
		pass(client, server, 1<<20)
		if got := s.running(client); got != want {
			t.Errorf("towards %s the client runs %s, want %s", host, got, want)
		}
		kerneltest.HangUp(client, server)
	}
	if got := s.policy().Outcomes; got["kept"] != 2 || got["handed"] != 2 { // Both ends take the route.
		t.Errorf("got %v", got)
	}
}

// addRoute writes the request itself, since the library cannot lock a route's congestion control.
func (s *site) addRoute(host string, locks uint32) {
	request := nl.NewNetlinkRequest(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_ACK)
	request.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{
		Family: unix.AF_INET, Dst_len: 32, Table: unix.RT_TABLE_LOCAL, Scope: unix.RT_SCOPE_HOST, Type: unix.RTN_LOCAL,
	}})
	metrics := nl.NewRtAttr(unix.RTA_METRICS, nil)
	metrics.AddRtAttr(unix.RTAX_CC_ALGO, nl.ZeroTerminated(s.expand("$p")))
	metrics.AddRtAttr(unix.RTAX_LOCK, nl.Uint32Attr(locks))
	const loopback = 1
	request.AddData(nl.NewRtAttr(unix.RTA_DST, net.ParseIP(host).To4()))
	request.AddData(nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(loopback)))
	request.AddData(metrics)
	s.host.NS.Do(s, func() { must.Get(request.Execute(unix.NETLINK_ROUTE, 0)) })
}

//vm:also
func TestUnusualHandshakesEndInOneHandOverToo(t *testing.T) {
	s := newSite(t)
	s.apply("default: $p\n" + rules("{match: {mark: 1, max_rtt: 1h}, use: reno}", "{use: cubic}"))
	expect := func(kind string, listener net.Listener, options socket) {
		t.Helper()
		if client, server := s.connect(listener, "127.0.0.1", options); client != "cubic" || server != "cubic" {
			t.Errorf("%s: the client runs %s and the server %s", kind, client, server)
		}
	}

	var multipath net.Listener // Go's listeners are, where the kernel has it.
	s.host.NS.Do(t, func() { multipath = must.Get(net.Listen("tcp", "127.0.0.1:0")) })
	defer multipath.Close()
	expect("a multipath listener", multipath, socket{})

	const withoutCookieForAllListeners = "0x607"
	s.host.NS.SetSysctl(t, "net.ipv4.tcp_fastopen", withoutCookieForAllListeners)
	expect("Fast Open, where a server knows no RTT", s.listen("tcp", "127.0.0.1:0", socket{mark: 1}), socket{fastOpen: true})
	if got := s.policy().Outcomes["handed"]; got != 4 {
		t.Errorf("two connections took %d hand-overs", got)
	}

	// Not counted: a late ACK with a valid cookie makes the kernel open the connection again.
	s.host.NS.SetSysctl(t, "net.ipv4.tcp_fastopen", "0")
	s.host.NS.SetSysctl(t, "net.ipv4.tcp_syncookies", "2")
	expect("a SYN cookie", s.listen("tcp", "127.0.0.1:0", socket{}), socket{})
}

func TestAnOpenConnectionCanSelectThePolicy(t *testing.T) {
	s := newSite(t)
	s.apply("congestion_controls: [{name: $a, algorithm: classic}]\n" + rules("{split: {$a: 1, reno: 0}}"))
	listener := s.listen("tcp", "127.0.0.1:0", onReno)
	var client net.Conn
	s.host.NS.Do(t, func() { client = must.Get(net.Dial("tcp", listener.Addr().String())) })
	server := must.Get(listener.Accept())
	defer kerneltest.HangUp(client, server)
	pass(client, server, 1<<18)
	if err := s.control(onPolicy)("", "", must.Get(client.(*net.TCPConn).SyscallConn())); err != nil {
		t.Fatal(err)
	}
	pass(client, server, 1<<18)
	if got, counted := s.running(client), s.policy().Rules[0].Arms[0].Counts[started]; got != "$a" || counted != 1 {
		t.Errorf("the client runs %s, and the arm has %d flows", got, counted)
	}
}

// Each list gives mark 1 to Reno, by another rule. Any mixture of the two gives it to CUBIC.
func TestRulesChangeInOneStepUnderTraffic(t *testing.T) {
	s := newSite(t)
	lists := []string{
		rules("{match: {mark: 1}, use: reno}", "{use: cubic}"),
		rules("{match: {mark: 2}, use: cubic}", "{match: {mark: 3}, use: cubic}", "{use: reno}"),
	}
	s.apply(lists[0])
	listener := s.listen("tcp", "127.0.0.1:0", onReno)
	stop, seen := make(chan struct{}), make(chan map[string]uint64)
	go func() {
		ran := map[string]uint64{}
		for {
			client, _ := s.connect(listener, "127.0.0.1", socket{cc: "$p", mark: 1})
			ran[client]++
			if _, err := s.host.Policy(s.expand("$p")); err != nil {
				ran[err.Error()]++
			}
			select {
			case <-stop:
				seen <- ran
				return
			default:
			}
		}
	}()
	for i := range 12 {
		if _, err := s.tryApply(t.Context(), lists[(i+1)%2]); err != nil {
			t.Error(err)
		}
	}
	close(stop)
	if ran, outcomes := <-seen, s.policy().Outcomes; len(ran) != 1 || ran["reno"] != outcomes["handed"] {
		t.Errorf("the clients ran %v, and the policy counted %v", ran, outcomes)
	}
}
