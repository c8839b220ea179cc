package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/config"
	"ssctl/internal/linux/durable"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
)

func (o tryOptions) runKeep(e *env) (err error) {
	var keep config.Keep
	if keep.Holdback, err = parseShareFlag("holdback", o.holdback); err != nil {
		return err
	}
	kept, err := keep.Plan(e.host())
	if err != nil {
		return err
	}
	arm := kept.Rule.Targets[0].Name
	if running, _ := config.RunningTrial(e.host()); o.CC != "" && o.CC != arm && (running == nil || o.CC != running.CC) { // The plan has read it.
		return invalid.Errorf("%s is being tried, not %q; leave out the name to keep that", arm, o.CC)
	}
	_, _, path := keep.Paths()
	if *o.dryRun {
		_, err := e.judgeBeforeKeeping(kept)
		e.printf("Would write %s:\n\n%s\n%s", path, kept.YAML, describeKept(kept, "would get"))
		return err
	}
	var report string
	kept, err = keep.Apply(e.ctx, e.host(), func(kept config.Kept) (err error) {
		report, err = e.saveReport(kept)
		return err
	})
	if err != nil {
		_ = os.Remove(report) // The trial goes on, and so has no last report. There may be none.
		return err
	}
	if report != "" {
		e.printf("Saved the trial's report in %s.", report)
	}
	e.printf("Wrote %s:\n\n%s\n%s", path, kept.YAML, describeKept(kept, "now gets"))
	if !e.systemdSays("is-enabled", "ssctl.service") {
		e.notef("ssctl.service is not enabled, so nothing applies that file at boot; run 'sudo systemctl enable ssctl'.")
	}
	e.noteWayBack()
	return nil
}

func describeKept(kept config.Kept, gets string) string {
	rule, share, rest := kept.Rule, "all", "The trial is over."
	if rule.Split() {
		share = units.Share(float64(rule.Targets[0].Weight) / float64(rule.Targets[0].Weight+rule.Targets[1].Weight))
		rest = fmt.Sprintf("%s keeps the rest, as the baseline of a trial that goes on.", rule.Baseline)
	}
	return fmt.Sprintf("%s %s %s of the connections with %v. %s All other connections stay with %s.", rule.Targets[0].Name, gets, share, rule.Match, rest, kept.Others)
}

// judgeBeforeKeeping returns the running trial's report, and warns unless that speaks for the arm.
func (e *env) judgeBeforeKeeping(kept config.Kept) (running []trial.Report, err error) {
	trials, err := e.host().Trials()
	for _, t := range trials {
		if t.Policy != kept.Policy || !t.Running() {
			continue
		}
		r := trial.Analyse(t, trial.Options{Confidence: trial.UsualConfidence})
		if running = append(running, r); r.Comparisons[0].Conclusion != trial.IsBetter {
			e.notef("The trial has not shown %s to be better. %s.", r.Comparisons[0].CC, r.Comparisons[0].Headline)
		}
	}
	return running, err
}

// saveReport returns no path if the trial has ended before.
func (e *env) saveReport(kept config.Kept) (path string, err error) {
	reports, err := e.judgeBeforeKeeping(kept)
	if len(reports) == 0 {
		return "", err
	}
	var text bytes.Buffer
	path = filepath.Join(e.host().StateDirectory(), fmt.Sprintf("kept-%s-%s.json", kept.Rule.Targets[0].Name, time.Now().UTC().Format("20060102T150405")))
	if err := cmp.Or(trial.Document{Trials: reports}.Write(&text), durable.Write(path, text.Bytes())); err != nil {
		return "", fmt.Errorf("save the trial's report: %w", err)
	}
	return path, nil
}

// noteWayBack says nothing unless a trial has been kept.
func (e *env) noteWayBack() {
	file, dir, kept := config.Keep{}.Paths()
	if _, err := os.Stat(kept); err == nil {
		e.notef("To go back on what was kept, run 'sudo rm %s' and then 'sudo ssctl apply -f %s -f %s'.", quoted(kept), quoted(file), quoted(dir))
	}
}

func quoted(path string) string {
	if strings.ContainsAny(path, " \t\n\"'$`\\;&|<>()*?#") {
		return `"` + strings.NewReplacer(`"`, `\"`, `$`, `\$`, "`", "\\`", `\`, `\\`).Replace(path) + `"`
	}
	return path
}
