package main

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"ssctl/maps/summary"
)

const statsHelp = `Show what ends slow start, and whether at the right moment, for congestion controls side by side.

Counts run from when each was loaded. To begin later, save a mark with --mark and give it to --since;
the counters themselves, and so Prometheus's, are never reset.

A verdict compares the window at an exit with the BDP that the flow went on to measure. Percentiles
are estimates from buckets; means, in the JSON, are exact. The advice at the end names only changes
that have helped on emulated paths with such exits.`

type statsOptions struct {
	watchFlags
	period      time.Duration
	mark, since string
	output      *format
}

func statsCommand(e *env) *cobra.Command {
	var o statsOptions
	cmd := &cobra.Command{
		Use: "stats [NAME...]", Short: "Show exits from slow start, by reason and verdict", Long: statsHelp,
		Example:           "  sudo ssctl stats\n  sudo ssctl stats hystartpp hystart --watch\n  sudo ssctl stats --for 1m -o json\n  sudo ssctl stats --mark before.json\n  sudo ssctl stats --since before.json",
		ValidArgsFunction: e.completeLoaded,
		RunE:              func(_ *cobra.Command, names []string) error { return o.run(e, names) },
	}
	o.add(cmd, "counts")
	durationFlag(cmd, &o.period, "for", 0, "count only what happens in the next `TIME`")
	cmd.Flags().StringVar(&o.mark, "mark", "", "save all counts of this moment in `FILE`, and show nothing")
	cmd.Flags().StringVar(&o.since, "since", "", "count only what has happened since the mark in `FILE`")
	cmd.MarkFlagsMutuallyExclusive("mark", "since", "for")
	cmd.MarkFlagsMutuallyExclusive("mark", "watch")
	o.output = outputFlag(cmd)
	return cmd
}

func (o *statsOptions) run(e *env, names []string) error {
	ticks, err := o.ticks()
	if err != nil {
		return err
	}
	readings, err := readCounts(e.host(), names)
	if err != nil {
		return err
	}
	if o.mark != "" {
		return e.writeMark(o.mark)
	}
	earlier, err := o.marked(e)
	if err != nil {
		return err
	}
	var end <-chan time.Time
	if o.period > 0 {
		earlier, end = readings, time.After(o.period)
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
		if readings, err = readCounts(e.host(), names); err != nil {
			return err
		}
	}
}

// marked returns the readings that --since names, if any.
func (o *statsOptions) marked(e *env) ([]summary.Reading, error) {
	if o.since == "" {
		return nil, nil
	}
	m, err := readMark(o.since)
	if err == nil {
		e.notef("Counting from %s.", m.Time.Local().Format(time.DateTime))
	}
	return m.Readings, err
}

func (o *statsOptions) show(e *env, readings, earlier []summary.Reading) error {
	summaries, documents := []summary.Summary{}, []statsDocument{}
	for _, reading := range readings {
		s := reading.Minus(earlier).Summary()
		summaries, documents = append(summaries, s), append(documents, statsDocument{s, advise(s)})
	}
	switch {
	case *o.output == formatJSON && o.watch:
		return json.NewEncoder(e.stdout).Encode(documents)
	case *o.output == formatJSON:
		return writeJSON(e.stdout, documents)
	case o.watch:
		startFrame(e.stdout)
	}
	if len(summaries) == 0 {
		e.notef(nothingLoaded)
		return nil
	}
	err := statsTable(summaries).write(e.stdout)
	for _, d := range documents {
		e.printf("\n%s: %s.", d.CC, d.Advice.Text)
	}
	if slices.ContainsFunc(summaries, handsOver) {
		e.notef("A flow is counted only until BBR takes it, so its later retransmissions and delivery times are missing here. A trial measures whole flows; see 'ssctl try'.")
	}
	return err
}
