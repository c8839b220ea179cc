package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"ssctl/internal/text/invalid"
)

// watchFlags are the flags of a command that can repeat its output.
type watchFlags struct {
	watch    bool
	interval time.Duration
}

func (w *watchFlags) add(cmd *cobra.Command, what string) {
	cmd.Flags().BoolVarP(&w.watch, "watch", "w", false, "keep showing the "+what+"; JSON then has one document a line")
	durationFlag(cmd, &w.interval, "interval", 2*time.Second, "with --watch, show them every `TIME`")
}

// ticks returns nil without --watch.
func (w *watchFlags) ticks() (<-chan time.Time, error) {
	if w.interval <= 0 {
		return nil, invalid.Errorf("--interval takes a time above 0, such as 5s")
	}
	if !w.watch {
		return nil, nil
	}
	return time.Tick(w.interval), nil
}

func startFrame(w io.Writer) {
	const clearScreen = "\x1b[H\x1b[2J"
	if isTerminal(w) {
		fmt.Fprint(w, clearScreen)
	}
	fmt.Fprintf(w, "\n%s\n", time.Now().Format(time.TimeOnly))
}
