package main

import (
	"cmp"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ssctl/cmd/ssctl/internal/fleet"
	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/textfile"
	"ssctl/internal/text/units"
	"ssctl/loader"
)

const compareHelp = `Report on the trials, which are the policy's split rules. Each arm gets one sentence and a next step,
and then its time and loss against the baseline's, its slowest responses, and where its time goes.

The confidence is for all of a trial's intervals together, and holds however often you look. A trial's
earlier periods, as from another share or before a reboot, are part of it.

Arguments choose trials, by their policy, their rule or an arm. One that ends in .json, has a slash or
is - names a file from 'ssctl compare -o json', and a URL names an exporter. These are merged and shown
in place of this host's trials. If a host cannot be read, the others are shown and the status is 1.

With --exit-status, the status is that of the conclusion: 0 better, 3 same, 4 cannot_help, 5 undecided,
6 blind, 7 worse. Of several it is the highest, and without a trial it is 5.`

const compareExamples = `  sudo ssctl compare
  sudo ssctl compare edge --baseline hystart --confidence 99% -o json
  ssctl compare web1.json http://web2:9406
  ssctl compare --prometheus http://localhost:9090 --exit-status`

var conclusionStatus = map[trial.Conclusion]exitStatus{
	trial.IsBetter: exitDone, trial.IsSame: 3, trial.CannotHelp: 4, trial.Undecided: 5, trial.Blind: 6, trial.IsWorse: 7,
}

type compareOptions struct {
	trial.Options
	confidence, prometheus           string
	exporterConfig, prometheusConfig string
	timeout                          time.Duration
	all, current, followsConclusion  bool
	output                           *format
}

func compareCommand(e *env) *cobra.Command {
	var o compareOptions
	cmd := &cobra.Command{
		Use: "compare [POLICY|RULE|ARM|FILE|URL]...", Short: "Show whether the arms of a trial differ", Long: compareHelp, Example: compareExamples,
		ValidArgsFunction: e.completeArm, RunE: func(_ *cobra.Command, args []string) error { return o.run(e, args) },
	}
	f := cmd.Flags()
	f.StringVar(&o.Baseline, "baseline", "", "compare with `ARM` in place of the rule's baseline")
	f.StringVar(&o.confidence, "confidence", units.Share(trial.UsualConfidence), "give intervals that hold with this `PERCENTAGE`")
	f.BoolVar(&o.all, "all", false, "also show this host's finished trials")
	f.BoolVar(&o.current, "current", false, "leave out the periods that have ended")
	f.BoolVar(&o.followsConclusion, "exit-status", false, "let the exit status follow the conclusion")
	f.StringVar(&o.prometheus, "prometheus", "", "read every exporter that the Prometheus at `URL` scrapes")
	f.StringVar(&o.exporterConfig, "http.config.file", "", "take TLS and authentication for the exporters from `FILE`, as promtool does")
	f.StringVar(&o.prometheusConfig, "prometheus.config.file", "", "take them for the Prometheus from `FILE`")
	durationFlag(cmd, &o.timeout, "timeout", 10*time.Second, "give up on a host after this `TIME`")
	o.output = outputFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("all", "current")
	completeFlag(cmd, "baseline", e.completeArm)
	completeFlag(cmd, "prometheus", cobra.NoFileCompletions)
	completeFlag(cmd, "confidence", cobra.FixedCompletions([]string{"90%", "95%", "99%"}, noFiles))
	return cmd
}

func (o *compareOptions) run(e *env, args []string) (err error) {
	if o.Confidence, err = parseConfidence(o.confidence); err != nil {
		return err
	}
	words := slices.DeleteFunc(slices.Clone(args), namesSource)
	var d trial.Document
	if len(words) == len(args) && o.prometheus == "" {
		d.Trials, err = o.ofThisHost(e, words)
	} else {
		d, err = o.merged(e, slices.DeleteFunc(args, func(arg string) bool { return !namesSource(arg) }), words)
	}
	for _, host := range d.Unread {
		e.notef("Could not read %s: %s.", host.Source, host.Error)
	}
	switch {
	case err != nil:
	case *o.output == formatJSON:
		err = d.Write(e.stdout)
	default:
		err = e.writeTrials(d.Trials)
	}
	if err == nil && len(d.Unread) > 0 {
		return fmt.Errorf("the report lacks %s", counted(len(d.Unread), "host", "hosts"))
	} else if err == nil && o.followsConclusion {
		return statusOf(d.Trials)
	}
	return err
}

func statusOf(reports []trial.Report) error {
	var statuses []exitStatus
	for _, r := range reports {
		for _, c := range r.Comparisons {
			status, known := conclusionStatus[c.Conclusion]
			if !known {
				status = conclusionStatus[trial.Undecided]
			}
			statuses = append(statuses, status)
		}
	}
	if len(statuses) == 0 {
		return conclusionStatus[trial.Undecided]
	}
	return slices.Max(statuses)
}

func namesSource(arg string) bool {
	return arg == "-" || strings.Contains(arg, "/") || strings.HasSuffix(strings.ToLower(arg), ".json")
}

func (o *compareOptions) ofThisHost(e *env, words []string) ([]trial.Report, error) {
	trials, err := e.host().Trials()
	if err != nil {
		return nil, err
	}
	if o.current {
		trials = trial.Current(trials)
	}
	noted := map[string]bool{}
	for _, t := range trials {
		if latest := t.Readings[0]; t.Running() && latest.Blind == nil && !noted[t.Policy] {
			noted[t.Policy] = true
			e.noteUnselected(t.Policy, loader.Owner(latest.Owner))
		}
	}
	return trial.Find(trials, words, o.all, o.Options)
}

func (o *compareOptions) merged(e *env, sources, words []string) (d trial.Document, err error) {
	var saved []trial.Saved
	var exporters []*url.URL
	for _, source := range sources {
		if fleet.IsURL(source) {
			exporter, urlErr := fleet.ParseURL(source)
			exporters, err = append(exporters, exporter), urlErr
		} else {
			more, readErr := e.readSaved(source)
			saved, err = append(saved, more...), readErr
		}
		if err != nil {
			return d, err
		}
	}
	fetched, unread, err := o.fetch(e, exporters)
	if saved, d.Unread = append(saved, fetched...), unread; err == nil && len(saved) == 0 {
		err = fmt.Errorf("none of %s could be read", counted(len(unread), "host", "hosts"))
	}
	if err != nil {
		return d, err
	}
	for i := 0; o.current && i < len(saved); i++ {
		saved[i].Trials = trial.Current(saved[i].Trials)
	}
	d.Trials, err = trial.Merge(saved, words, o.Options)
	return d, err
}

func (o *compareOptions) fetch(e *env, exporters []*url.URL) ([]trial.Saved, []trial.Unread, error) {
	if o.timeout <= 0 {
		return nil, nil, invalid.Errorf("--timeout takes a time above 0, such as 10s")
	}
	client, err := fleet.NewClient(o.exporterConfig, o.timeout)
	if err == nil && o.prometheus != "" {
		var more []*url.URL
		more, err = o.discover(e)
		exporters = append(exporters, more...)
	}
	if err != nil {
		return nil, nil, err
	}
	saved, unread := client.Read(e.ctx, exporters)
	if e.ctx.Err() != nil {
		return nil, nil, e.ctx.Err()
	}
	return saved, unread, nil
}

func (o *compareOptions) discover(e *env) ([]*url.URL, error) {
	address, addressErr := fleet.ParseURL(o.prometheus)
	client, err := fleet.NewClient(o.prometheusConfig, o.timeout)
	if err := cmp.Or(addressErr, err); err != nil {
		return nil, err
	}
	return client.Discover(e.ctx, address)
}

func (e *env) readSaved(argument string) ([]trial.Saved, error) {
	if argument == "-" {
		return trial.Read("standard input", e.stdin)
	}
	file, err := os.Open(argument)
	if err != nil {
		return nil, textfile.Unreadable(argument, err)
	}
	defer file.Close()
	return trial.Read(argument, file)
}

func parseConfidence(text string) (float64, error) {
	confidence, err := units.ParseShare(text)
	if err != nil || confidence < 0.5 || confidence >= 1 {
		return 0, invalid.Errorf("the confidence cannot be %q; use a percentage from 50%% to below 100%%, such as 99%%", text)
	}
	return confidence, nil
}

func (e *env) completeArm(_ *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	policies, _ := e.host().Policies()
	for _, policy := range policies {
		for _, rule := range policy.Rules {
			for _, arm := range rule.Arms {
				if rule.Split() && !slices.Contains(names, arm.Name) && !slices.Contains(args, arm.Name) {
					names = append(names, arm.Name)
				}
			}
		}
	}
	return names, noFiles
}
