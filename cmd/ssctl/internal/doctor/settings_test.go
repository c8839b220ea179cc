package doctor

import (
	"os/exec"
	"strings"
	"testing"
	"testing/fstest"

	"ssctl/internal/testing/kerneltest"
)

func shell(t *testing.T, script string) {
	t.Helper()
	if out, err := exec.CommandContext(t.Context(), "sh", "-ec", script).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
}

func expect(t *testing.T, check func() (finding, error), status Status, mentions ...string) finding {
	t.Helper()
	got, err := check()
	if err != nil || got.Status != status {
		t.Fatalf("got %+v, %v; want %s", got, err, status)
	}
	for _, text := range mentions {
		if !strings.Contains(got.Detail, text) {
			t.Errorf("%q does not mention %q", got.Detail, text)
		}
	}
	return got
}

func TestEachHarmfulSettingIsCuredByItsRemedy(t *testing.T) {
	for _, c := range []struct {
		setting, value, mention string
		check                   func() (finding, error)
	}{
		{"tcp_wmem", "4096 16384 4000000", "sends about 160", sendBuffer},
		{"tcp_rmem", "4096 131072 6000000", "receives about 240", receiveBuffer},
		{"tcp_no_ssthresh_metrics_save", "0", "inherit", cachedSsthresh},
		{"tcp_slow_start_after_idle", "1", "glide keeps its window either way", restartAfterIdle},
	} {
		t.Run(c.setting, func(t *testing.T) {
			ns := kerneltest.NewNetNS(t)
			ns.SetSysctl(t, "net.ipv4."+c.setting, c.value)
			ns.Do(t, func() {
				shell(t, expect(t, c.check, Warning, c.mention).Remedy)
				expect(t, c.check, OK)
			})
		})
	}
}

//vm:also
func TestRoutesThatSteerStartUpAreNamed(t *testing.T) {
	kerneltest.NewNetNS(t).Do(t, func() {
		shell(t, "ip route add 192.0.2.0/25 dev lo mtu lock 1400")
		expect(t, routes, OK)
		shell(t, "ip route add 198.51.100.0/24 dev lo initcwnd 40")
		expect(t, routes, Note, "198.51.100.0/24 with 40 segments", "glide adds nothing")
		shell(t, "ip route add default dev lo congctl lock reno")
		expect(t, routes, Note, "0.0.0.0/0 uses reno")
		shell(t, "for n in 1 2 3 4 5 6 7; do ip route add 2001:db8:$n::/48 dev lo table 9 ssthresh 20; done")
		expect(t, routes, Warning, "2001:db8:1::/48 at 20 segments", "and 2 more", "uses reno")
	})
}

func TestBootFilesAtOddsWithWhatIsLoadedAreFound(t *testing.T) {
	exists := func(name string) bool { return name != "gone" }
	for _, c := range []struct {
		current, path, content string
		want                   Status
	}{
		{"cubic", "etc/sysctl.d/9.conf", "net.ipv4.tcp_congestion_control = edge", Warning},
		{"cubic", "etc/sysctl.conf", "a=1\n-net/ipv4/tcp_congestion_control=gone", Warning},
		{"cubic", "etc/sysctl.conf", "net.ipv4.tcp_congestion_control=cubic", OK},
		{"edge", "etc/sysctl.conf", "net.ipv4.tcp_congestion_control=cubic", Warning},
		{"edge", "etc/sysctl.conf", "#net.ipv4.tcp_congestion_control=edge", OK},
		{"edge", "etc/network/interfaces", "up ip route add default congctl lock gone", Warning},
		{"edge", "etc/network/interfaces", "up ip route add default congctl lock edge", OK},
		{"edge", "etc/systemd/network/a.network", "[Route]\nTCPCongestionControlAlgorithm=gone", Warning},
		{"edge", "etc/systemd/network/a.network", "; TCPCongestionControlAlgorithm=gone", OK},
	} {
		got := names{[]string{"edge"}, c.current, exists}.judgeFiles(fstest.MapFS{c.path: {Data: []byte(c.content)}})
		if got.Status != c.want || (c.want == Warning && !strings.Contains(got.Detail, "/"+c.path)) {
			t.Errorf("%q: got %+v, want %s", c.content, got, c.want)
		}
	}
}
