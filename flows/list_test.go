package flows

import (
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

func list(t *testing.T, h *hosttest.Host, filter Filter) []Flow {
	t.Helper()
	listing, err := List(t.Context(), h.Host, filter, 0)
	must.OK(t, errors.Join(append(listing.Unreadable, err)...))
	return listing.Flows
}

func only(t *testing.T, flows []Flow) Flow {
	t.Helper()
	if len(flows) != 1 {
		t.Fatalf("want one flow, got %+v", flows)
	}
	return flows[0]
}

func localOf(conn net.Conn) netip.AddrPort { return netip.MustParseAddrPort(conn.LocalAddr().String()) }

//vm:also
func TestAFlowInAnotherNamespaceShowsItsSocketAndItsExit(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("hystartpp", "min_rtt_thresh=10s", "max_rtt_thresh=10s")
	conn := h.Lose(name)
	flow, info := only(t, list(t, h, Filter{})), must.Get(conn.Info())

	if flow.CC != name || flow.Algorithm != "hystartpp" || flow.State != "established" ||
		flow.Local != localOf(conn.Sender) || flow.Remote != localOf(conn.Receiver) {
		t.Errorf("not the socket's identity: %+v", flow)
	}
	if flow.Cwnd != info.Snd_cwnd || flow.Ssthresh != info.Snd_ssthresh || flow.MSS != info.Snd_mss || flow.InFlight != 0 ||
		flow.BytesAcked != 250_001 || flow.BytesRetransmitted != uint64(flow.MSS) || flow.MinRTT < 10*time.Millisecond ||
		flow.SmoothedRTT != time.Duration(info.Rtt)*time.Microsecond {
		t.Errorf("got %+v from a socket with %+v", flow, info)
	}
	if flow.Phase != "avoidance" || flow.Reason != "loss" || flow.ExitCwnd <= 32 || flow.ExitCwnd > 64 || flow.Round < 2 {
		t.Errorf("not the exit at segment %d: %+v", hosttest.LostSegment, flow)
	}
	if !slices.ContainsFunc(flow.Variables, func(v bpf.Variable) bool { return strings.Contains(v.Name, "rtt") && v.Value >= 10_000 }) {
		t.Errorf("no variable holds the path's RTT: %v", flow.Variables)
	}
}

func TestThePhaseOfAFlowWithoutStorageAgreesWithTheCounters(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("classic")
	h.Send(h.Link(), name, 1000)
	h.Send(h.Link(1), name, 4000) // The two later segments reveal the loss.
	h.Send(h.Link(), name, 30_000)

	counts := h.Counts(name)
	for _, phase := range []string{"waiting", "avoidance", "slow_start"} {
		if flows := list(t, h, Filter{Phases: []string{phase}}); len(flows) != 1 || counts.Live(phase) != 1 {
			t.Errorf("%s: the kernel counts %d, and the list has %+v", phase, counts.Live(phase), flows)
		}
	}
}

func TestAFlowThatChangesItsCongestionControlShowsNothingOfItsPast(t *testing.T) {
	h := hosttest.New(t)
	first, second := h.Load("classic"), h.Load("search")
	conn := h.Lose(first)
	for _, name := range []string{second, first} {
		must.OK(t, conn.SetCC(name))
		if flow := only(t, list(t, h, Filter{})); flow.CC != name || flow.Reason != "" || flow.ExitCwnd != 0 {
			t.Errorf("under %s: %+v", name, flow)
		}
	}
	must.OK(t, conn.SetCC("reno"))
	if flows := list(t, h, Filter{}); len(flows) != 0 {
		t.Errorf("under reno: %+v", flows)
	}
}

func TestFiltersChooseByNameAddressPortAndNamespace(t *testing.T) {
	h := hosttest.New(t)
	a, b := h.Load("classic"), h.Load("classic")
	v4, v6, far := h.Connect(a, "127.0.0.9"), h.Connect(a, "::1"), h.Send(h.Link(), b, 100).Sender
	prefixes := func(texts ...string) (all []netip.Prefix) {
		for _, text := range texts {
			all = append(all, netip.MustParsePrefix(text))
		}
		return all
	}
	for what, c := range map[string]struct {
		filter Filter
		want   []net.Conn
	}{
		"nothing":        {Filter{}, []net.Conn{v4, v6, far}},
		"a name twice":   {Filter{Names: []string{b, b}}, []net.Conn{far}},
		"remote address": {Filter{Addresses: prefixes("127.0.0.9/32")}, []net.Conn{v4}},
		"two prefixes":   {Filter{Addresses: prefixes("127.0.0.0/8", "::/64")}, []net.Conn{v4, v6}},
		"remote port":    {Filter{Ports: []uint16{uint16(v6.RemoteAddr().(*net.TCPAddr).Port)}, Addresses: prefixes("::/0")}, []net.Conn{v6}},
		"local port":     {Filter{Ports: []uint16{localOf(far).Port()}, Names: []string{b}}, []net.Conn{far}},
		"unused port":    {Filter{Ports: []uint16{1}}, nil},
		"namespace":      {Filter{Namespaces: []uint32{h.Inode()}}, []net.Conn{v4, v6}},
		"both at once":   {Filter{Namespaces: []uint32{h.Inode()}, Names: []string{b}}, nil},
	} {
		var got, want []netip.AddrPort
		for _, flow := range list(t, h, c.filter) {
			got = append(got, flow.Local)
		}
		for _, conn := range c.want {
			want = append(want, localOf(conn))
		}
		slices.SortFunc(got, netip.AddrPort.Compare)
		slices.SortFunc(want, netip.AddrPort.Compare)
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", what, got, want)
		}
	}
	if _, err := List(t.Context(), h.Host, Filter{Names: []string{a + "x"}}, 0); !errors.Is(err, loader.ErrNotLoaded) {
		t.Errorf("a congestion control that is not loaded: %v", err)
	}
}

func TestALimitKeepsTheBusiestOfManyFlows(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("search") // It has the largest state, so the dump takes many messages.
	h.Hold(name, 400)
	link := h.Link()
	second, first := h.Send(link, name, 20_000), h.Send(link, name, 30_000)

	listing := must.Get(List(t.Context(), h.Host, Filter{Phases: []string{"slow_start"}}, 3))
	if listing.Matched != 402 || len(listing.Flows) != 3 ||
		listing.Flows[0].Local != localOf(first.Sender) || listing.Flows[1].Local != localOf(second.Sender) {
		t.Errorf("got %+v", listing)
	}
}

func TestIdleFlowsRankBelowActiveOnes(t *testing.T) {
	flow := func(idle time.Duration, acked uint64) Flow {
		return Flow{Idle: idle, Report: bpf.Report{BytesAcked: acked}}
	}
	l := lister{Listing: Listing{Flows: []Flow{flow(time.Minute, 3), flow(0, 1), flow(time.Hour, 4), flow(time.Second, 2)}}}
	l.keepBusiest()
	var order []uint64
	for _, flow := range l.Flows {
		order = append(order, flow.BytesAcked)
	}
	if !slices.Equal(order, []uint64{2, 1, 4, 3}) {
		t.Errorf("got %v", order)
	}
}

func TestANamespaceIsFoundByNameNumberOrPath(t *testing.T) {
	h := hosttest.New(t)
	name := "ns" + filepath.Base(filepath.Dir(h.BPFFS))
	h.NameNamespace(name)
	h.NS.Do(t, func() {
		link := must.Get(os.Readlink("/proc/thread-self/ns/net"))
		for _, text := range []string{name, strings.Trim(link, "net:[]"), h.NS.Path(), "self"} {
			if got, err := FindNamespace(text); err != nil || got != h.Inode() {
				t.Errorf("%s: got %d and %v, want %d", text, got, err, h.Inode())
			}
		}
	})
	pipe := filepath.Join(t.TempDir(), "pipe")
	must.OK(t, unix.Mkfifo(pipe, 0o600))
	for text, want := range map[string]string{
		name + "x": "did you mean", "": "ip netns", "/proc/self/ns/mnt": "no network namespace", pipe: "no network namespace", pipe + "x": "no such file",
	} {
		if _, err := FindNamespace(text); !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
