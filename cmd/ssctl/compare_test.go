package main

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

// The arms are drawn at random, so a busy machine slows all alike. It can delay the finding, which
// the test waits for, but not make equal arms differ: chance does that once in a million runs at most.
func TestCompareFindsATrueDifferenceAndNoneBetweenEqualArms(t *testing.T) {
	const (
		command     = "compare --baseline $base --confidence 99.9999%"
		mostBatches = 20
	)
	kerneltest.JoinTimedCgroup(t)
	c := newConfigured(t)
	c.expect(`
congestion_controls:
  - {name: $slow, algorithm: hystartpp, parameters: {pacing: off, l: 1}}
  - {name: $same, algorithm: classic}
  - {name: $base, algorithm: classic}
policy: {name: $p, rules: [{split: {$slow: 1, $same: 1, $base: 1}}]}
`, "apply -f -")
	c.expect("", command, "No connection has reached the trial of $slow against $base")

	// With one ACK a round, l=1 adds a segment a round where the others double.
	link := must.Get(emulator.New(emulator.Path{Rate: 1e9, RTT: 100 * time.Millisecond, Buffer: 20e6, Batch: 50 * time.Millisecond, Thin: true}))
	defer link.Close()
	must.OK(t, link.EnlargeBuffers())
	var slow, same trial.Result
	for batch := 0; slow.Finding != trial.Worse || same.Difference == nil; batch++ {
		if batch == mostBatches {
			t.Fatal(c.expect("", command))
		}
		sendBatch(t, link, c.expand("$p"))
		comparisons := decodeOutput[trial.Document](c, "", command).Trials[0].Comparisons
		slow, same = comparisons[0].Response(trial.OverallTime), comparisons[1].Response(trial.OverallTime)
		if slices.ContainsFunc(slices.Concat(comparisons[1].Measures, comparisons[1].Responses), func(r trial.Result) bool { return r.Finding != trial.NoDifference && r.Finding != trial.NotEnoughData }) {
			t.Fatal(c.expect("", command))
		}
	}
	t.Log("\n" + c.expect("", command, "$slow is", "slower than $base", "$same shows no difference", "at 99.9999% confidence"))
}

func sendBatch(t *testing.T, link *emulator.Link, cc string) {
	const flows, bytes = 120, 110e3
	ctx, cancel := context.WithTimeout(t.Context(), must.Patience)
	defer cancel()
	var group errgroup.Group
	for range flows {
		group.Go(func() error {
			conn, err := link.Dial(ctx, emulator.Flow{CC: cc})
			if err != nil {
				return err
			}
			defer conn.Close()
			// The clock stops at an ACK, and a reply arrives behind them all.
			reverse := emulator.Conn{Sender: conn.Receiver, Receiver: conn.Sender}
			return errors.Join(conn.Send(ctx, bytes), reverse.Send(ctx, 1))
		})
	}
	must.OK(t, group.Wait())
}
