package monitoring

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"ssctl/bpf"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// writeCredentials leaves web.yml for the exporters, and client.yml for those who ask them.
func writeCredentials(t *testing.T, dir string) (client string) {
	donor := httptest.NewTLSServer(nil) // of a certificate for 127.0.0.1
	donor.Close()
	client = "tls_config: {ca_file: cert.pem}, basic_auth: {username: user, password: right}"
	for name, content := range map[string][]byte{
		"cert.pem": pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}),
		"key.pem":  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must.Get(x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey))}),
		"web.yml": fmt.Appendf(nil, "tls_server_config: {cert_file: cert.pem, key_file: key.pem}\nbasic_auth_users: {user: %q}\n",
			must.Get(bcrypt.GenerateFromPassword([]byte("right"), bcrypt.MinCost))),
		"client.yml": []byte("{" + client + "}"),
		"wrong.yml":  []byte("{" + strings.Replace(client, "right", "wrong", 1) + "}"),
	} {
		must.OK(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	return client
}

func TestCompareMergesTheExportersThatAPrometheusScrapes(t *testing.T) {
	kerneltest.JoinTimedCgroup(t)
	dir, binary, observer := t.TempDir(), kerneltest.Binary(t), hosttest.New(t)
	client := writeCredentials(t, dir)
	var addresses []string
	var exporters []*hosttest.Process
	for i := range 2 {
		h, policy, address := hosttest.New(t), kerneltest.Name(t), fmt.Sprint("127.0.0.1:", 9500+i)
		h.StateDir = t.TempDir()
		h.LoadPolicy(policy, bpf.Rule{Targets: []bpf.Target{{Name: "cubic", Weight: 1}, {Name: "reno", Weight: uint32(2 + i)}}})
		h.Cycle(policy, 10+10*i)
		exporter := exec.Command(binary, "serve", "--bpffs", h.BPFFS, "--web.listen-address", address, "--web.config.file", dir+"/web.yml")
		addresses, exporters = append(addresses, address), append(exporters, observer.Start(exporter))
	}
	p := runPrometheus(t, observer, dir, fmt.Sprintf("scrape_configs: [{job_name: ssctl, scrape_interval: 500ms, scheme: https, %s, static_configs: [{targets: [%s]}]}, "+
		"{job_name: other, static_configs: [{targets: [%s]}]}]", client, strings.Join(addresses, ", "), prometheusAddress))
	must.Await(t, "both hosts", func() bool { return len(p.query("ssctl_build_info", time.Now())) == 2 })

	compare := func(wantFlows uint64, wantComplaint string, args ...string) {
		t.Helper()
		var stdout, stderr strings.Builder
		cmd := exec.CommandContext(t.Context(), binary, append([]string{"compare", "-o", "json", "--timeout", must.Patience.String()}, args...)...)
		cmd.Stdout, cmd.Stderr = &stdout, &stderr
		observer.NS.Do(t, func() { _ = cmd.Run() }) // Its status is checked below.
		var report struct {
			Trials []struct{ Arms []struct{ Flows uint64 } }
		}
		var flows uint64
		if json.Unmarshal([]byte(stdout.String()), &report) == nil {
			flows = report.Trials[0].Arms[0].Flows + report.Trials[0].Arms[1].Flows
		}
		if flows != wantFlows || !strings.Contains(stderr.String(), wantComplaint) || cmd.ProcessState.Success() != (wantComplaint == "") {
			t.Errorf("%v: %d flows and %v\n%s", args, flows, cmd.ProcessState, stderr.String())
		}
	}
	trusting, fromPrometheus := "--http.config.file="+dir+"/client.yml", "--prometheus=http://"+prometheusAddress
	compare(30, "", trusting, fromPrometheus)
	compare(30, "", trusting, "https://"+addresses[0], "https://"+addresses[1]+"/metrics", "https://"+addresses[1]+"/trials")
	compare(0, "401 Unauthorized", "--http.config.file="+dir+"/wrong.yml", fromPrometheus)
	compare(0, "certificate", fromPrometheus)
	exporters[1].Kill()
	compare(10, "Could not read https://"+addresses[1]+"/trials", trusting, fromPrometheus)
}
