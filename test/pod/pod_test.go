//go:build vm

// Package pod_test runs the DaemonSet's commands with its capabilities and mounts.
package pod_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"ssctl/internal/poll"
	"ssctl/internal/testing/must"
	"ssctl/loader"
	"ssctl/test/internal/traffic"
)

func shell(t *testing.T, script string) string {
	t.Helper()
	out, err := exec.CommandContext(context.WithoutCancel(t.Context()), "sh", "-ec", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

// expectDefaults looks at the node and at another pod's namespace.
func expectDefaults(t *testing.T, want string) {
	t.Helper()
	const read = "cat /proc/sys/net/ipv4/tcp_congestion_control"
	if got := shell(t, read+"; nsenter --net=/run/netns/neighbour "+read); got != want+"\n"+want {
		t.Fatalf("the defaults are %q, want %s", got, want)
	}
}

// apply runs the init container, less some capabilities.
func (p pod) apply(t *testing.T, config string, without ...uintptr) error {
	t.Helper()
	must.OK(t, os.WriteFile(p.configDir+"/config.yaml", []byte(config), 0o644))
	c := p.container(t, p.InitContainers[0])
	c.Capabilities = slices.DeleteFunc(c.Capabilities, func(number uintptr) bool { return slices.Contains(without, number) })
	if out, err := c.command(t).CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
}

// scrapeOnce starts the exporter, waits for its probe, reads the metrics and kills it.
func (p pod) scrapeOnce(t *testing.T) (metrics string) {
	t.Helper()
	spec := p.Containers[0]
	exporter := p.container(t, spec).command(t)
	exporter.Stderr = t.Output()
	must.OK(t, exporter.Start())
	defer func() { _, _ = exporter.Process.Kill(), exporter.Wait() }()

	base := "http://" + net.JoinHostPort(nodeIP, fmt.Sprint(spec.Ports[0].ContainerPort))
	must.OK(t, poll.Until(t.Context(), time.Minute, func() (bool, error) {
		_, err := get(base + spec.ReadinessProbe.HTTPGet.Path)
		return err == nil, nil
	}))
	metrics, err := get(base + "/metrics")
	must.OK(t, err)
	return metrics
}

func get(url string) (string, error) {
	response, err := http.Get(url)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", response.Status, body)
	}
	return string(body), err
}

// guardOnce starts the guard, and kills it once it has saved the trial's counts.
func (p pod) guardOnce(t *testing.T) {
	t.Helper()
	guard := p.container(t, p.Containers[1]).command(t)
	var complaints strings.Builder
	guard.Stderr = &complaints
	must.OK(t, guard.Start())
	err := poll.Until(t.Context(), time.Minute, func() (bool, error) {
		saved, err := filepath.Glob(loader.DefaultStateDir + "/periods/*.json")
		return len(saved) > 0, err
	})
	if _, _ = guard.Process.Kill(), guard.Wait(); err != nil || complaints.Len() > 0 {
		t.Errorf("%v: %s", err, complaints.String())
	}
}

func TestThePodLoadsRestartsUnderTrafficAndRollsBack(t *testing.T) {
	p := readPod(t)
	shell(t, "mkdir -p /run/netns /var/lib/ssctl; mount -t bpf -o mode=700 bpf "+loader.DefaultBPFFS)
	defer shell(t, "ssctl unload --all; umount "+loader.DefaultBPFFS)
	defer os.RemoveAll(loader.DefaultStateDir)
	// Emulated, glide takes long to verify. The test's traffic is on loopback.
	asDefault := strings.NewReplacer("glide", "classic", "loopback: false", "loopback: true", "5, cubic: 95}", "1, cubic: 0}, baseline: cubic").Replace(p.shipped)

	must.OK(t, p.apply(t, asDefault))
	shell(t, "touch /run/netns/neighbour; unshare --net=/run/netns/neighbour true")
	defer shell(t, "umount /run/netns/neighbour; rm /run/netns/neighbour")
	expectDefaults(t, "auto")

	ctx, stopTraffic := context.WithCancel(t.Context())
	defer stopTraffic()
	var connections errgroup.Group
	var names []string
	connections.Go(func() error { return traffic.Run(ctx, func(cc string) { names = append(names, cc) }) })
	must.OK(t, p.apply(t, asDefault))
	must.OK(t, os.RemoveAll(loader.DefaultStateDir+"/periods"))
	p.guardOnce(t)
	if metrics := p.scrapeOnce(t); !strings.Contains(metrics, `ssctl_rule_guarded{policy="auto",rule="trial"} 1`) {
		t.Errorf("the exporter cannot read the trial:\n%s", metrics)
	}
	stopTraffic()
	must.OK(t, connections.Wait())
	if names = slices.Compact(names); !slices.Equal(names, []string{"cubic"}) {
		t.Errorf("across the restart, new connections ran %q", names)
	}

	must.OK(t, p.apply(t, ""))
	expectDefaults(t, "cubic")
}

//vm:once
func TestThePodRefusesANodeWithoutABPFFileSystem(t *testing.T) {
	p := readPod(t)
	shell(t, "mkdir -p /run/netns /var/lib/ssctl")
	if err := p.apply(t, p.shipped); err == nil || !strings.Contains(err.Error(), "would vanish") {
		t.Errorf("got %v", err)
	}
}

//vm:once
func TestAPodThatSetsNoDefaultNeedsOnlyTwoCapabilities(t *testing.T) {
	p := readPod(t)
	shell(t, "mkdir -p /run/netns /var/lib/ssctl; mount -t bpf -o mode=700 bpf "+loader.DefaultBPFFS)
	defer shell(t, "umount "+loader.DefaultBPFFS)
	must.OK(t, p.apply(t, "congestion_controls: [{algorithm: classic}]", unix.CAP_NET_ADMIN, unix.CAP_SYS_ADMIN))
	shell(t, "grep -w classic /proc/sys/net/ipv4/tcp_available_congestion_control")
}
