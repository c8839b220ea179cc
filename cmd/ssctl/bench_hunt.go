package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/lab"
	"ssctl/lab/report"
)

type huntFlags struct {
	cases         int
	time, resends string
	limits        lab.HarmLimits
}

func (h *huntFlags) register(flags *pflag.FlagSet) {
	flags.IntVar(&h.cases, "hunt", 0, "look for harm in `N` drawn cases; --cc names the peer, and then the one to judge")
	flags.StringVar(&h.time, "harm-time", "10%", "in a hunt, more time than this `SHARE` above the peer's is harm")
	flags.StringVar(&h.resends, "harm-resends", "2x+20", "in a hunt, resends are harm above `FACTORx+SEGMENTS`: both that many times the peer's, and that many more")
}

// chosen reports whether the flags ask for a hunt, and refuses those that do not go with the answer.
func (h *huntFlags) chosen(flags *pflag.FlagSet) (hunting bool, err error) {
	hunting = flags.Changed("hunt")
	unfit, why := []string{"harm-time", "harm-resends"}, "--%s belongs to a hunt; add --hunt 100"
	if hunting {
		unfit = []string{"path", "runs", "server", "client", "client-timeout", "samples", "samples-csv", "pcap"}
		why = "--%s does not go with --hunt, which chooses its own cases and runs; add it to the command of a finding"
	}
	for _, name := range unfit {
		if flags.Changed(name) {
			return false, invalid.Errorf(why, name)
		}
	}
	if h.limits.Time, err = units.ParseCount(h.time, "%"); err != nil {
		return false, invalid.Errorf("--harm-time: %w", err)
	}
	factor, segments, _ := strings.Cut(h.resends, "+")
	times, factorErr := units.ParseCount(factor, "x")
	more, segmentsErr := strconv.ParseUint(strings.TrimSpace(segments), 10, 32)
	if factorErr != nil || segmentsErr != nil || times < 1 || math.IsInf(times, 0) {
		return false, invalid.Errorf("--harm-resends: %q is not a factor of at least 1 and a number of segments; write it like 2x+20", h.resends)
	}
	h.limits = lab.HarmLimits{Time: h.limits.Time / 100, ResendFactor: times, ResendSegments: float64(more)}
	return hunting, nil
}

func (o *benchOptions) runHunt(e *env, overrides map[string]string) error {
	// Each garbage collection stops the emulators for a moment, but a hunt has many of them.
	defer debug.SetGCPercent(debug.SetGCPercent(150))
	cases := o.hunt.cases
	progress, erase := progressBar(e.stderr)
	found, err := lab.Hunt(e.ctx, lab.HuntPlan{
		Plan: o.plan, Cases: cases, Overrides: overrides, Limits: o.hunt.limits,
		CaseDone: func(done, harmed int, finding *lab.Finding) {
			// A log keeps what an interrupted hunt has found.
			if finding != nil && !isTerminal(e.stderr) {
				e.notef("Found: %s", finding.Command)
			}
			if progress(fmt.Sprintf("cases, %d harmed", harmed), done, cases); !isTerminal(e.stderr) && done*10/cases > (done-1)*10/cases {
				e.notef("%d of %d cases are done, and %d harmed.", done, cases, harmed)
			}
		},
	})
	if erase(); err != nil {
		return err
	}
	err = writeOutput(e, "report", o.report, func(w io.Writer) error { return report.WriteHuntHTML(w, found) })
	if *o.output == formatJSON {
		if c := found.Comparison(); c != nil {
			c.DropSamples()
		}
		return errors.Join(err, writeJSON(e.stdout, found))
	}
	for _, finding := range found.Harmed {
		e.printf("%s: %s\n%s\n  %s\n", finding.Name, finding.Description, report.Harm(finding), finding.Command)
	}
	for _, command := range found.Unsettled {
		e.printf("Not settled:\n  %s\n", command)
	}
	for _, sentence := range report.HuntConclusion(found) {
		e.printf("%s", sentence)
	}
	return err
}
