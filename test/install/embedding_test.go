package install_test

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func TestTheManualsServerBuildsOutsideTheCheckoutAndKnowsItsConnections(t *testing.T) {
	ns, dir := kerneltest.NewNetNS(t), t.TempDir()
	must.OK(t, os.WriteFile(filepath.Join(dir, "main.go"), []byte(block(t, "embedding", "go")), 0o600))
	t.Setenv("CHECKOUT", must.Get(filepath.Abs("../..")))
	run(t, dir, "sh", "-ec", strings.ReplaceAll(block(t, "embedding", "sh"), "/path/to/ssctl", `"$CHECKOUT"`))

	// These are the only capabilities that the page asks for.
	server := exec.CommandContext(t.Context(), "setpriv", "--bounding-set=-all,+bpf,+perfmon", filepath.Join(dir, "example"))
	server.Stderr = t.Output()
	ns.Do(t, func() { must.OK(t, server.Start()) })
	defer func() { _, _ = server.Process.Kill(), server.Wait() }()
	var conn net.Conn
	must.Await(t, "the server listens", func() bool {
		var err error
		ns.Do(t, func() { conn, err = net.Dial("tcp", "127.0.0.1:8080") })
		return err == nil
	})
	defer conn.Close()
	for path, want := range map[string]string{"/": "waiting", "/metrics": `ssctl_flows_started_total{algorithm="hystartpp"`} {
		must.OK(t, must.Get(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://localhost"+path, nil)).Write(conn))
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		must.OK(t, err)
		if body := string(must.Get(io.ReadAll(response.Body))); !strings.Contains(body, want) {
			t.Errorf("%s has no %q:\n%s", path, want, body)
		}
		must.OK(t, response.Body.Close())
	}
}
