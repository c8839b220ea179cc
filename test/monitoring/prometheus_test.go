package monitoring

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
)

const (
	prometheusAddress = "127.0.0.1:9090"
	rulesFile         = "../../deploy/prometheus/ssctl.rules.yml"
)

// prometheus scrapes the host's exporter as if it were two hosts, "one" and "two".
type prometheus struct {
	t    *testing.T
	host *hosttest.Host
}

func startPrometheus(t *testing.T, h *hosttest.Host) prometheus {
	return runPrometheus(t, h, t.TempDir(), fmt.Sprintf(`
rule_files: [%q]
scrape_configs:
  - job_name: ssctl
    scrape_interval: 500ms
    static_configs:
      - {targets: [%q], labels: {instance: one}}
      - {targets: [%[2]q], labels: {instance: two}}
`, must.Get(filepath.Abs(rulesFile)), hosttest.ExporterAddress))
}

func runPrometheus(t *testing.T, h *hosttest.Host, dir, settings string) prometheus {
	config := filepath.Join(dir, "prometheus.yml")
	must.OK(t, os.WriteFile(config, []byte(settings), 0o600))
	h.Start(exec.Command("prometheus", "--config.file", config, "--storage.tsdb.path", dir, "--web.listen-address", prometheusAddress,
		"--scrape.discovery-reload-interval", "100ms"))
	must.Await(t, "Prometheus", func() bool {
		status, _ := h.Get("http://" + prometheusAddress + "/-/ready")
		return status == http.StatusOK
	})
	return prometheus{t, h}
}

type sample struct {
	labels map[string]string
	value  float64
}

func (p prometheus) query(expr string, at time.Time) (samples []sample) {
	p.t.Helper()
	_, body := p.host.Get("http://" + prometheusAddress + "/api/v1/query?" + url.Values{"query": {expr}, "time": {at.Format(time.RFC3339Nano)}}.Encode())
	var answer struct {
		Status string
		Data   struct {
			Result []struct {
				Metric map[string]string
				Value  [2]json.RawMessage
			}
		}
	}
	if json.Unmarshal([]byte(body), &answer) != nil || answer.Status != "success" {
		p.t.Fatalf("%s: %s", expr, body)
	}
	for _, result := range answer.Data.Result {
		text := must.Get(strconv.Unquote(string(result.Value[1])))
		samples = append(samples, sample{result.Metric, must.Get(strconv.ParseFloat(text, 64))})
	}
	return samples
}

// awaitScrape returns the time of a scrape of the host that began after the call, and succeeded.
func (p prometheus) awaitScrape(instance string) (at time.Time) {
	p.t.Helper()
	called := time.Now()
	must.Await(p.t, "a scrape", func() bool {
		for _, s := range p.query(`timestamp(ssctl_build_info{instance="`+instance+`"})`, time.Now()) {
			at = time.UnixMilli(int64(s.value*1000 + 0.5))
		}
		return at.After(called)
	})
	return at
}

// awaitBoth returns the time of a scrape of "one" at which both hosts show all that happened before
// the call. A loaded machine can fail a scrape, and the host then has no series until the next.
func (p prometheus) awaitBoth() (at time.Time) {
	p.t.Helper()
	p.awaitScrape("one") // A scrape can share the readings of one that is under way.
	p.awaitScrape("two")
	must.Await(p.t, "both hosts at once", func() bool {
		at = p.awaitScrape("one")
		p.awaitScrape("two")
		return len(p.query("ssctl_build_info", at)) == 2
	})
	return at
}
