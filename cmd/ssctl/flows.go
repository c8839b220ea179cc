package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"ssctl/flows"
	"ssctl/internal/text/invalid"
)

const flowsHelp = `Show the live flows of loaded congestion controls in every network namespace, the busiest first.

Windows are in segments. EXIT is why a flow left slow start, and EXIT_CWND with what window.
--verbose adds the algorithm's own variables.

` + filterHelp

type flowDocument struct {
	reportDocument
	NamespaceName string  `json:"netns_name,omitzero"`
	State         string  `json:"state"`
	Idle          float64 `json:"idle_seconds"`
	DeliveryRate  uint64  `json:"delivery_bytes_per_second"`
}

func flowsCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "flows [NAME...]", Short: "Show live flows with their start-up state", Long: flowsHelp,
		Example:           "  sudo ssctl flows --limit 20 --watch\n  sudo ssctl flows hystartpp --port 443 --phase slow_start,css -v\n  sudo ssctl flows --address 192.0.2.0/24 -o json",
		ValidArgsFunction: e.completeLoaded,
	}
	chosen, output := addFilterFlags(cmd), outputFlag(cmd)
	limit := cmd.Flags().IntP("limit", "n", 0, "show only the `N` busiest")
	var w watchFlags
	w.add(cmd, "flows")
	cmd.RunE = func(_ *cobra.Command, names []string) error {
		if *limit < 0 {
			return invalid.Errorf("--limit is %d; give a number above 0", *limit)
		}
		filter, filterErr := chosen.parse(names)
		ticks, err := w.ticks()
		for err = cmp.Or(filterErr, err); err == nil; {
			if err = e.showFlows(filter, *limit, *output, w.watch); err != nil || !w.watch {
				break
			}
			select {
			case <-ticks:
			case <-e.ctx.Done():
				err = e.ctx.Err()
			}
		}
		if w.watch && errors.Is(err, context.Canceled) {
			return nil // An interruption is how a watch ends.
		}
		return err
	}
	return cmd
}

func (e *env) showFlows(filter flows.Filter, limit int, output format, watching bool) error {
	listing, err := flows.List(e.ctx, e.host(), filter, limit)
	if err != nil {
		return err
	}
	if output == formatText && watching {
		startFrame(e.stdout)
	}
	out := bufio.NewWriter(e.stdout)
	if output == formatJSON {
		err = writeFlowsJSON(out, listing.Flows, watching)
	} else if len(listing.Flows) > 0 {
		writeFlowsText(out, listing.Flows, e.verbose)
	}
	if err := cmp.Or(err, out.Flush()); err != nil {
		return err
	}
	e.noteWhatIsMissing(listing)
	return nil
}

func (e *env) noteWhatIsMissing(listing flows.Listing) {
	if listing.Matched > len(listing.Flows) {
		e.notef("These are the busiest %d of %d flows.", len(listing.Flows), listing.Matched)
	} else if names, _ := e.host().Names(); len(names) == 0 {
		e.notef(nothingLoaded)
	} else if listing.Matched == 0 {
		e.notef("No flow matches.")
	}
	for _, err := range listing.Unreadable {
		e.notef("Left out: %v", err)
	}
	if listing.Unreachable > 0 {
		e.notef("Left out: %s, for lack of CAP_SYS_ADMIN.", counted(listing.Unreachable, "network namespace", "network namespaces"))
	}
}

// writeFlowsJSON writes an array with a flow on each line or all on one, and never holds all of the text.
func writeFlowsJSON(out *bufio.Writer, all []flows.Flow, oneLine bool) error {
	beforeFlow, end := "\n  ", "\n]\n"
	if oneLine {
		beforeFlow, end = "", "]\n"
	}
	_ = out.WriteByte('[') // The writer keeps its first error for Flush.
	for i, f := range all {
		line, err := json.Marshal(flowDocument{documentReport(f.CC, f.Algorithm, &f.Report), f.NamespaceName, f.State, f.Idle.Seconds(), f.DeliveryRate})
		if err != nil {
			return err
		}
		if i > 0 {
			_ = out.WriteByte(',')
		}
		fmt.Fprintf(out, "%s%s", beforeFlow, line)
	}
	_, err := io.WriteString(out, end)
	return err
}

// writeFlowsText makes each row twice, first to measure it. A table would hold every cell, and
// double the memory that a busy host's flows take.
func writeFlowsText(out *bufio.Writer, all []flows.Flow, withVariables bool) {
	heading := []string{"CC", "NETNS", "LOCAL", "REMOTE", "PHASE", "ROUND", "CWND", "SSTHRESH", "RTT", "MIN_RTT", "ACKED", "RETRANS", "EXIT", "EXIT_CWND", "BDP", "VERDICT"}
	widths := make([]int, len(heading))
	measure := func(cells []string) {
		for i, cell := range cells {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	var line []byte
	write := func(cells []string, variables string) {
		line = line[:0]
		for i, cell := range cells {
			line = append(line, cell...)
			for range widths[i] + 2 - utf8.RuneCountInString(cell) {
				line = append(line, ' ')
			}
		}
		fmt.Fprintf(out, "%s\n", bytes.TrimRight(append(line, variables...), " "))
	}

	measure(heading)
	for i := range all {
		measure(flowCells(&all[i]))
	}
	variables := ""
	if withVariables {
		variables = "VARIABLES"
	}
	write(heading, variables)
	for i := range all {
		if withVariables {
			variables = variablesText(all[i].Variables)
		}
		write(flowCells(&all[i]), variables)
	}
}

// flowCells keeps each value to one word, for awk.
func flowCells(f *flows.Flow) []string {
	return []string{
		f.CC, namespaceText(f), f.Local.String(), f.Remote.String(), f.Phase, numberOrDash(f.Round),
		numberOrDash(f.Cwnd), numberOrDash(f.Ssthresh), timeOrDash(f.SmoothedRTT), timeOrDash(f.MinRTT),
		sizeWord(f.BytesAcked), sizeWord(f.BytesRetransmitted),
		cmp.Or(f.Reason, "-"), numberOrDash(f.ExitCwnd), numberOrDash(f.BDP), cmp.Or(f.Verdict, "-"),
	}
}

// namespaceText quotes a name that could break the table or speak to the terminal.
func namespaceText(f *flows.Flow) string {
	if quoted := strconv.Quote(f.NamespaceName); quoted != `"`+f.NamespaceName+`"` {
		return quoted
	}
	return cmp.Or(f.NamespaceName, numberOrDash(f.Namespace))
}
