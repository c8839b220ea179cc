package main

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"ssctl/internal/summary"
	"ssctl/internal/text/invalid"
)

const statsHelp = `Show what ends slow start, and whether at the right moment, for names side by side.

Counts run from when a name was loaded. A verdict compares the window at an exit with the BDP that
the flow went on to measure. Percentiles are estimates from buckets; means, in the JSON, are exact.`

type statsOptions struct {
	watch            bool
	interval, period time.Duration
	output           *format
}

func statsCommand(e *env) *cobra.Command {
	var o statsOptions
	cmd := &cobra.Command{
		Use: "stats [NAME...]", Short: "Show exits from slow start, by reason and verdict", Long: statsHelp,
		Example:           "  ssctl stats\n  ssctl stats hystartpp hystart --watch\n  ssctl stats --for 1m -o json",
		ValidArgsFunction: e.completeLoaded,
		RunE:              func(_ *cobra.Command, names []string) error { return o.run(e, names) },
	}
	cmd.Flags().BoolVarP(&o.watch, "watch", "w", false, "keep showing the counts; JSON then has one document a line")
	durationFlag(cmd, &o.interval, "interval", 2*time.Second, "with --watch, show them every `TIME`")
	durationFlag(cmd, &o.period, "for", 0, "count only what happens in the next `TIME`")
	o.output = outputFlag(cmd)
	return cmd
}

func (o *statsOptions) run(e *env, names []string) error {
	if o.interval <= 0 {
		return invalid.Errorf("--interval takes a time above 0, such as 5s")
	}
	readings, err := summary.Read(e.host(), names)
	if err != nil {
		return err
	}
	var earlier []summary.Reading
	var ticks, end <-chan time.Time
	if o.period > 0 {
		earlier, end = readings, time.After(o.period)
	}
	if o.watch {
		ticks = time.Tick(o.interval)
	}
	for last := !o.watch && o.period == 0; ; {
		if o.watch || last {
			if err := o.show(e, readings, earlier); err != nil || last {
				return err
			}
		}
		select {
		case <-ticks:
		case <-end:
			last = true
		case <-e.ctx.Done():
			if o.watch {
				return nil
			}
			last = true
		}
		if readings, err = summary.Read(e.host(), names); err != nil {
			return err
		}
	}
}

func (o *statsOptions) show(e *env, readings, earlier []summary.Reading) error {
	summaries := []summary.Summary{}
	for _, reading := range readings {
		summaries = append(summaries, reading.Minus(earlier).Summary())
	}
	switch {
	case *o.output == formatJSON && o.watch:
		return json.NewEncoder(e.stdout).Encode(summaries)
	case *o.output == formatJSON:
		return writeJSON(e.stdout, summaries)
	case o.watch:
		startFrame(e.stdout)
	}
	if len(summaries) == 0 {
		e.notef(nothingLoaded)
		return nil
	}
	return statsTable(summaries).write(e.stdout)
}

func startFrame(w io.Writer) {
	const clearScreen = "\x1b[H\x1b[2J"
	if isTerminal(w) {
		fmt.Fprint(w, clearScreen)
	}
	fmt.Fprintf(w, "\n%s\n", time.Now().Format(time.TimeOnly))
}
