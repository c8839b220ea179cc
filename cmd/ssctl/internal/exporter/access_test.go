package exporter

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/sys/unix"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
)

const nobody, readers = 65534, 54321

func (f fixture) serveAs(group uint32, capabilities ...uintptr) *hosttest.Process {
	cmd := f.command("--web.timeout", must.Patience.String()) // for a slow VM
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: group}, AmbientCaps: capabilities}
	return f.serve(cmd)
}

//vm:also
//vm:once
func TestEachRouteWorksWithItsLeastPrivilegeAndNoLess(t *testing.T) {
	f := newFixture(t)
	name := f.Load("classic")
	link := f.Link()
	here, elsewhere := f.Connect(name, "127.0.0.1").LocalAddr().String(), f.Send(link, name, 1).Sender.LocalAddr().String()
	container := exec.CommandContext(t.Context(), "sleep", "600")
	must.OK(t, link.Sender.Do(container.Start))
	t.Cleanup(func() { _ = container.Wait() })
	must.OK(t, errors.Join(os.Chmod(filepath.Dir(f.BPFFS), 0o755), os.Chmod(f.BPFFS, 0o755),
		filepath.WalkDir(filepath.Join(f.BPFFS, "ssctl"), func(path string, _ fs.DirEntry, _ error) error { return os.Chown(path, 0, readers) })))

	exporter := f.serveAs(nobody)
	f.want("/metrics", http.StatusInternalServerError, "permission denied")
	exporter.Kill()

	exporter = f.serveAs(readers)
	f.want("/metrics", http.StatusOK, `ssctl_readable{cc="`+name+`"} 1`, `ssctl_flows_started_total{algorithm="classic",cc="`+name+`"} 2`)
	f.want("/metrics/flows", http.StatusInternalServerError, "needs CAP_BPF")
	f.LoadAs(name, "classic", "pacing=on") // The group reaches later pins.
	f.want("/metrics", http.StatusOK, `key="pacing"} 1`)
	exporter.Kill()

	exporter = f.serveAs(readers, unix.CAP_BPF)
	if strings.Contains(f.want("/metrics/flows", http.StatusOK, here), elsewhere) {
		t.Error("CAP_BPF shows another namespace")
	}
	exporter.Kill()

	f.serveAs(readers, unix.CAP_SYS_ADMIN, unix.CAP_SYS_PTRACE)
	f.want("/metrics/flows", http.StatusOK, here, elsewhere)
}

func TestAConfigFileRequiresTLSAndAPassword(t *testing.T) {
	f := newFixture(t)
	donor := httptest.NewTLSServer(nil) // of a certificate for 127.0.0.1
	donor.Close()
	dir := t.TempDir()
	for name, content := range map[string][]byte{
		"cert.pem": pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}),
		"key.pem":  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must.Get(x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey))}),
		"web.yml": fmt.Appendf(nil, "tls_server_config: {cert_file: cert.pem, key_file: key.pem}\nbasic_auth_users: {user: %q}\n",
			must.Get(bcrypt.GenerateFromPassword([]byte("right"), bcrypt.MinCost))),
	} {
		must.OK(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	f.serve(f.command("--web.config.file", filepath.Join(dir, "web.yml")))

	trusted := x509.NewCertPool()
	trusted.AddCert(donor.Certificate())
	for start, want := range map[string]int{
		"https://user:right@": http.StatusOK, "https://user:wrong@": http.StatusUnauthorized,
		"https://": http.StatusUnauthorized, "http://user:right@": http.StatusBadRequest,
	} {
		for _, route := range []string{"/metrics", "/metrics/flows"} {
			transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}}
			if status, body := f.GetWith(transport, start+hosttest.ExporterAddress+route); status != want {
				t.Errorf("%s%s: got %d, want %d: %.200s", start, route, status, want, body)
			}
		}
	}
}
