//go:build vm

package cost

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"ssctl/internal/testing/accepted"
	"ssctl/internal/testing/must"
)

const acceptedFile = "testdata/accepted.csv"

// comparison is one response under a congestion control, beside the same under cubic.
type comparison struct {
	spent, base  usage
	inside       profile
	profiledACKs int64
}

func extraPercent(spent, base usage) float64 {
	return 100 * (float64(spent.instructions)/float64(base.instructions) - 1)
}

func (c comparison) extraPerACK() float64 {
	return float64(c.spent.instructions-c.base.instructions) / float64(c.spent.acks)
}

func (c comparison) bpfPerACK() float64 {
	return float64(c.inside.instructions()) / float64(max(c.profiledACKs, 1))
}

func (c comparison) report(b *testing.B) {
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(c.spent.instructions), "instructions")
	b.ReportMetric(extraPercent(c.spent, c.base), "extra-%")
	b.ReportMetric(c.bpfPerACK(), "BPF/ACK")
	b.ReportMetric(c.extraPerACK()-c.bpfPerACK(), "kernel-extra/ACK")
	b.ReportMetric(float64(c.spent.acks), "ACKs")
	b.ReportMetric(float64(c.spent.wakeUps), "wake-ups")
	for hook, u := range c.inside {
		if *hooks {
			b.ReportMetric(float64(u.calls), hook+"-calls")
			b.ReportMetric(float64(u.instructions)/float64(u.calls), hook+"/call")
		}
	}
}

func (c comparison) figures() []accepted.Figure {
	return []accepted.Figure{
		{Name: "percent over cubic", Value: extraPercent(c.spent, c.base), Noise: 0.5},
		{Name: "BPF instructions for an ACK", Value: c.bpfPerACK(), Noise: 10 + c.bpfPerACK()/50},
	}
}

// hold fails if a figure is worse than the accepted one.
func hold(b *testing.B, group string, figures []accepted.Figure) {
	if *accept {
		must.OK(b, accepted.Accept(acceptedFile, group, figures))
	} else if err := accepted.Check(acceptedFile, group, figures); err != nil {
		b.Log(err)
		worse = true
	}
}

// worse fails the run at its end, since a benchmark that fails shows no figures.
var worse bool

// printAccepted hands the guest's file to scripts/measure-cost.
func printAccepted() {
	for line := range strings.Lines(string(must.Get(os.ReadFile(acceptedFile)))) {
		fmt.Print("accepted ", line)
	}
}
