//go:build soak

package trial

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/maps"
)

func TestSoakAThousandHostsGiveTheResultOfTheirFiles(t *testing.T) {
	const hosts, mostTime, mostBytes = 1000, 10 * time.Second, 200e6
	dir := t.TempDir()
	exporters := httptest.NewServer(http.FileServer(http.Dir(dir)))
	defer exporters.Close()
	var files, urls []string
	for host := range hosts {
		s := simulate(uint64(host), webVisit, 0.5, scaled(0.9, 1), alike)
		s.rule.Arms[0].Counts = maps.Counts{}
		for i, slot := range must.Get(bpf.Find("glide")).Slots() {
			s.rule.Arms[0].Counts[slot] = uint64(i % 3 / 2 * 1000) // A busy host fills about a third of them.
		}
		report, name := s.run(3000), fmt.Sprintf("/%d.json", host)
		report.Readings[0].Host = name
		var text bytes.Buffer
		must.OK(t, Document{Trials: []Report{report}}.Write(&text))
		must.OK(t, os.WriteFile(dir+name, text.Bytes(), 0o600))
		files, urls = append(files, dir+name), append(urls, exporters.URL+name)
	}
	// A child's peak includes its parent's, so the outputs stay on the disk until both have run.
	compare := func(sources []string) (path string) {
		output := must.Get(os.CreateTemp(dir, "report"))
		defer output.Close()
		cmd := exec.CommandContext(t.Context(), kerneltest.Binary(t), append([]string{"compare", "-o", "json", "--timeout", "1m"}, sources...)...)
		cmd.Stdout, cmd.Stderr = output, t.Output()
		must.OK(t, cmd.Run())
		// The processor's time, unlike the clock's, does not depend on what else the machine does.
		took, peak := cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime(), cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss*1024
		if t.Logf("%v and %d MB", took, peak/1e6); took > mostTime || peak > mostBytes {
			t.Fail()
		}
		return output.Name()
	}
	ofURLs, ofFiles := compare(urls), compare(files)
	if fetched := must.Get(os.ReadFile(ofURLs)); !bytes.Equal(fetched, must.Get(os.ReadFile(ofFiles))) || !bytes.Contains(fetched, []byte(`"conclusion": "better"`)) {
		t.Errorf("the exporters give another result than their files:\n%.3000s", fetched)
	}
}
