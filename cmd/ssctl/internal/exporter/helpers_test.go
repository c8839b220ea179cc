package exporter

import (
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

const base = "http://" + hosttest.ExporterAddress

// fixture runs the real program against a private host.
type fixture struct {
	*hosttest.Host
	t      testing.TB
	binary string
}

func newFixture(t testing.TB) fixture { return fixture{hosttest.New(t), t, kerneltest.Binary(t)} }

func (f fixture) command(flags ...string) *exec.Cmd {
	return exec.Command(f.binary, append([]string{"serve", "--bpffs", f.BPFFS}, flags...)...)
}

func (f fixture) serve(cmd *exec.Cmd) *hosttest.Process {
	f.t.Helper()
	process := f.Start(cmd)
	f.AwaitListener(hosttest.ExporterAddress)
	return process
}

// want fetches a route, and checks its status and that its body has each of the texts.
func (f fixture) want(route string, status int, texts ...string) string {
	f.t.Helper()
	got, body := f.Get(base + route)
	if got != status {
		f.t.Fatalf("%s: got status %d, want %d: %.300s", route, got, status, body)
	}
	for _, text := range texts {
		if !strings.Contains(body, text) {
			f.t.Errorf("%s lacks %q: %.300s", route, text, body)
		}
	}
	return body
}

// sum adds up a family of /metrics.
func (f fixture) sum(family string) (sum int) {
	f.t.Helper()
	for line := range strings.Lines(f.want("/metrics", http.StatusOK)) {
		if strings.HasPrefix(line, family+"{") {
			sum += int(must.Get(strconv.ParseFloat(strings.Fields(line)[1], 64)))
		}
	}
	return sum
}
