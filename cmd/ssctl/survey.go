package main

import (
	"time"

	"github.com/spf13/cobra"

	"ssctl/bpf"
	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/config"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/maps/period"
)

const surveyHelp = `Time the responses of new connections for a while, whichever congestion control sends them. Then show
how much of that time a better start-up could save at most, and where the rest goes.

It changes no connection and no setting, and leaves nothing behind. Loopback is left out. An interrupt
ends it early, with what it has seen. Timing adds about a tenth to the kernel's TCP work for a
connection, so on a busy host give a --share.`

type surveyDocument struct {
	Match      string           `json:"match"`
	Seconds    float64          `json:"seconds"`
	Conclusion trial.Conclusion `json:"conclusion"`
	LimitedBy  string           `json:"limited_by,omitempty"`
	Headline   string           `json:"headline"`
	NextStep   string           `json:"next_step"`
	// Time is nil until a response has been timed.
	Time      *trial.Spending   `json:"time"`
	Responses []trial.Responses `json:"responses"`
	Notes     []string          `json:"notes"`
}

type surveyOptions struct {
	matchFlags
	share  string
	period time.Duration
	output *format
}

func surveyCommand(e *env) *cobra.Command {
	var o surveyOptions
	cmd := &cobra.Command{
		Use: "survey", Short: "Show how much a better start-up could save here, and change nothing", Long: surveyHelp,
		Example: "  sudo ssctl survey\n  sudo ssctl survey --for 10m --port 443 --share 10%",
		Args:    noArguments, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(*cobra.Command, []string) error { return o.run(e) },
	}
	o.add(cmd)
	durationFlag(cmd, &o.period, "for", time.Minute, "watch for this `TIME`")
	cmd.Flags().StringVar(&o.share, "share", "100%", "time this `PERCENTAGE` of the connections")
	completeFlag(cmd, "share", cobra.NoFileCompletions)
	o.output = outputFlag(cmd)
	return cmd
}

func (o *surveyOptions) match() (bpf.Match, error) {
	direction, err := parseDirection(o.direction)
	if err != nil {
		return bpf.Match{}, err
	}
	return config.TrialEdit{Ports: o.ports, Destinations: o.destinations, Direction: &direction}.Match()
}

func (o *surveyOptions) run(e *env) error {
	match, err := o.match()
	if err != nil {
		return err
	}
	share, err := parseShareFlag("share", o.share)
	if err == nil && (share == 0 || o.period <= 0) {
		err = invalid.Errorf("--share and --for must be above 0")
	}
	if err != nil {
		return err
	}
	survey, err := e.host().Survey(match, share)
	if err != nil {
		return err
	}
	defer survey.Close()
	began := time.Now()
	e.notef("Watching new connections for %s. None is changed.", units.Duration(o.period))
	select {
	case <-time.After(o.period):
	case <-e.ctx.Done():
	}
	timings, err := survey.Timings()
	if err != nil {
		return err
	}
	document, arm := describeSurvey(timings)
	if document.Match, document.Seconds = match.String(), time.Since(began).Seconds(); *o.output == formatJSON {
		return writeJSON(e.stdout, document)
	}
	return e.writeSurvey(document, arm)
}

func describeSurvey(timings *bpf.Timings) (d surveyDocument, arm trial.Arm) {
	seen := period.ArmReading{CC: "host"}
	seen.SetTimings(timings)
	arm = trial.DescribeArm(period.Arm{CC: seen.CC}, []period.Reading{{Arms: []period.ArmReading{seen}}})
	d.Conclusion, d.LimitedBy, d.Headline, d.NextStep = arm.Survey()
	d.Time, d.Responses, d.Notes = arm.Time, arm.Responses, trial.SurveyNotes(seen)
	return d, arm
}

func (e *env) writeSurvey(d surveyDocument, arm trial.Arm) error {
	text := sections{d.Headline + "; " + d.NextStep + "."}
	if arm.Time != nil {
		text.addf("%d connections with %s, in %s.", arm.Time.Connections, d.Match, formatSeconds(d.Seconds))
		text.addTable("", causesTable(arm))
		text.addTable("", sizesTable(arm))
	}
	return text.with(d.Notes).write(e.stdout)
}
