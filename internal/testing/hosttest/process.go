package hosttest

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// ExporterAddress is where "ssctl serve" listens by default. In a namespace of its own it is free.
const ExporterAddress = "127.0.0.1:9406"

// Process is a program that runs inside the host's namespace, until the test ends at the latest.
type Process struct {
	*exec.Cmd
	log string
}

// Output returns what the program has written so far, to either stream.
func (p *Process) Output() string { return string(must.Get(os.ReadFile(p.log))) }

// Kill ends the program, and waits for that.
func (p *Process) Kill() {
	_, _ = p.Process.Kill(), p.Wait() // It may have ended already.
}

// Start starts a program.
func (h *Host) Start(cmd *exec.Cmd) *Process {
	h.tb.Helper()
	p := &Process{cmd, filepath.Join(h.tb.TempDir(), "output")}
	output := must.Get(os.Create(p.log))
	defer output.Close()
	cmd.Stdout, cmd.Stderr = output, output
	h.NS.Do(h.tb, func() { must.OK(h.tb, cmd.Start()) })
	h.tb.Cleanup(func() {
		if p.Kill(); h.tb.Failed() {
			h.tb.Logf("%s wrote:\n%s", cmd, p.Output())
		}
	})
	return p
}

// Dial connects inside the namespace.
func (h *Host) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	h.NS.Do(h.tb, func() {
		conn, err = (&net.Dialer{Control: kerneltest.Choose("reno")}).DialContext(ctx, network, address)
	})
	return conn, err
}

// Get fetches a URL inside the namespace. The status is 0 if there was no answer.
func (h *Host) Get(url string) (status int, body string) {
	return h.GetWith(&http.Transport{}, url)
}

// GetWith is [Host.Get] with other settings, such as for TLS.
func (h *Host) GetWith(transport *http.Transport, url string) (status int, body string) {
	transport.DialContext, transport.DisableKeepAlives = h.Dial, true
	response, err := (&http.Client{Transport: transport, Timeout: must.Patience}).Get(url)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	return response.StatusCode, string(must.Get(io.ReadAll(response.Body)))
}

// AwaitListener waits until something accepts connections at an address.
func (h *Host) AwaitListener(address string) {
	h.tb.Helper()
	must.Await(h.tb, "a listener on "+address, func() bool {
		conn, err := h.Dial(h.tb.Context(), "tcp", address)
		return err == nil && conn.Close() == nil
	})
}
