package exporter

import (
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"ssctl/internal/testing/must"
)

// BenchmarkLiveFlows times the real program against more and more flows, all of which have state in
// socket storage. Its peak memory, as Linux reports it, is at least that of this process.
func BenchmarkLiveFlows(b *testing.B) {
	f := newFixture(b)
	name := f.Load("hystartpp")
	f.serve(f.command("--web.timeout", "1m"))
	held := 0
	for _, flows := range []int{10, 1000, 10_000, 100_000} {
		b.Run(fmt.Sprint(flows), func(b *testing.B) {
			needFiles(b, uint64(flows)+1000)
			f.Hold(name, flows-held)
			held = flows
			for _, route := range []string{"/metrics", "/metrics/flows"} {
				b.Run("GET"+strings.ReplaceAll(route, "/", "_"), func(b *testing.B) {
					for b.Loop() {
						f.want(route, http.StatusOK, name)
					}
				})
			}
			for _, output := range []string{"text", "json"} {
				b.Run("flows_"+output, func(b *testing.B) { timeFlows(b, f, output, flows) })
			}
		})
	}
}

func needFiles(b *testing.B, files uint64) {
	var limit syscall.Rlimit
	must.OK(b, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	if limit.Cur >= files {
		return
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: files, Max: max(files, limit.Max)}); err != nil {
		b.Fatalf("this needs %d open files, and the limit of %d cannot be raised: %v", files, limit.Cur, err)
	}
}

type lineCounter int

func (c *lineCounter) Write(text []byte) (int, error) {
	*c += lineCounter(strings.Count(string(text), "\n"))
	return len(text), nil
}

func timeFlows(b *testing.B, f fixture, output string, flows int) {
	var peakKB int64
	for b.Loop() {
		var lines lineCounter
		cmd := exec.CommandContext(b.Context(), f.binary, "flows", "--bpffs", f.BPFFS, "-o", output)
		cmd.Stdout = &lines
		if err := cmd.Run(); err != nil || int(lines) <= flows {
			b.Fatalf("%d lines for %d flows: %v", lines, flows, err)
		}
		peakKB = max(peakKB, cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)
	}
	b.ReportMetric(float64(peakKB)*1024/1e6, "peak-MB")
}
