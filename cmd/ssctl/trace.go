package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ssctl/bpf"
	"ssctl/flows"
)

const traceHelp = `Show phase changes and exits as they happen, with the numbers behind each, until interrupted.

Windows are in segments. The algorithm's own variables come last. JSON has one event a line.
Tracing never holds up traffic: what cannot be read in time is dropped, and the trace says how much.
A congestion control has one tracer at a time.

` + filterHelp

// eventHeader starts every line of JSON.
type eventHeader struct {
	Time  time.Time `json:"time"`
	Event string    `json:"event"`
}

type eventDocument struct {
	eventHeader
	reportDocument
}

type droppedDocument struct {
	eventHeader
	CC    string `json:"cc"`
	Count uint64 `json:"count"`
}

type traceRun struct {
	*env
	events []string
	count  uint
	period time.Duration
	output *format

	shown, dropped uint64
}

// traceGrace is how long the events in hand may take to be written, once a trace has ended.
const traceGrace = 2 * time.Second

var errEnough = errors.New("enough events")

func traceCommand(e *env) *cobra.Command {
	t := traceRun{env: e}
	cmd := &cobra.Command{
		Use: "trace [NAME...]", Short: "Show phase changes and exits as they happen", Long: traceHelp,
		Example:           "  sudo ssctl trace --event exit,verdict --for 30s\n  sudo ssctl trace search --address 192.0.2.1 -o json",
		ValidArgsFunction: e.completeLoaded,
	}
	chosen := addFilterFlags(cmd)
	termsFlag(cmd, &t.events, "event", "only these `EVENTS`", bpf.Events())
	cmd.Flags().UintVarP(&t.count, "count", "c", 0, "end after `N` events")
	durationFlag(cmd, &t.period, "for", 0, "end after `TIME`")
	t.output = outputFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, names []string) error {
		filter, err := chosen.parse(names)
		if err := errors.Join(err, checkTerms("event", t.events, bpf.Events())); err != nil {
			return err
		}
		if loaded, err := e.host().Names(); err == nil && len(loaded)+len(names) == 0 {
			e.notef("Nothing is loaded yet; waiting for that.")
		}
		ctx, cancel := context.WithCancel(e.ctx)
		defer cancel()
		if t.period > 0 {
			defer time.AfterFunc(t.period, cancel).Stop()
		}
		// The notes may go to the same pipe, and have to tell of it if they do not.
		e.stdout, e.stderr = impatient(ctx, e.stdout, traceGrace), impatient(ctx, e.stderr, 2*traceGrace)
		switch err := flows.Trace(ctx, e.host(), filter, t.handle); {
		case errors.Is(err, errStalled):
			return fmt.Errorf("%w fast enough, so the trace ends without its last events; write it to a file", err)
		case err != nil && !errors.Is(err, errEnough):
			return err
		}
		e.notef("%s shown, %d dropped.", counted(int(t.shown), "event", "events"), t.dropped)
		return nil
	}
	return cmd
}

func (t *traceRun) handle(event flows.Event) error {
	if event.Dropped > 0 {
		t.dropped += event.Dropped
		return t.write(&event)
	}
	if len(t.events) > 0 && !slices.Contains(t.events, event.Event) {
		return nil
	}
	t.shown++
	if err := t.write(&event); err != nil || t.shown != uint64(t.count) {
		return err
	}
	return errEnough
}

func (t *traceRun) write(event *flows.Event) error {
	switch {
	case *t.output == formatText:
		_, err := fmt.Fprintln(t.stdout, event.At.Format("15:04:05.000000"), event.CC, eventText(event))
		return err
	case event.Dropped > 0:
		return json.NewEncoder(t.stdout).Encode(droppedDocument{eventHeader{event.At, "dropped"}, event.CC, event.Dropped})
	default:
		return json.NewEncoder(t.stdout).Encode(eventDocument{
			eventHeader{event.At, event.Event}, documentReport(event.CC, event.Algorithm, &event.Report),
		})
	}
}

func eventText(event *flows.Event) string {
	if event.Dropped > 0 {
		return "dropped " + counted(int(event.Dropped), "event", "events")
	}
	var line strings.Builder
	fmt.Fprintf(&line, "%-7s %s > %s", event.Event, event.Local, event.Remote)
	add := func(key, value string) {
		if value != "" && value != "-" {
			line.WriteString(" " + key + "=" + value)
		}
	}
	add("phase", event.Phase)
	add("reason", event.Reason)
	add("verdict", event.Verdict)
	add("round", numberOrDash(event.Round))
	add("cwnd", numberOrDash(event.Cwnd))
	add("ssthresh", numberOrDash(event.Ssthresh))
	add("in_flight", numberOrDash(event.InFlight))
	add("exit_cwnd", numberOrDash(event.ExitCwnd))
	add("bdp", numberOrDash(event.BDP))
	add("srtt", timeOrDash(event.SmoothedRTT))
	add("min_rtt", timeOrDash(event.MinRTT))
	add("acked", sizeWord(event.BytesAcked))
	if event.BytesRetransmitted > 0 {
		add("retransmitted", sizeWord(event.BytesRetransmitted))
	}
	return strings.TrimSpace(line.String() + " " + variablesText(event.Variables))
}
