package runner

import (
	"context"
	"errors"
	"fmt"
	"time"

	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/scenario"
)

// modestRate is within the reach of nearly any machine. One that is slower still shows it by its lateness.
const modestRate = 200e6

// checkSpeed refuses a rate at which this machine cannot move packets.
func checkSpeed(ctx context.Context, scenarios []scenario.Scenario) error {
	var wanted int64
	var name string
	for _, s := range scenarios {
		if rate := scenario.Load(&s); rate > wanted {
			wanted, name = rate, s.Name
		}
	}
	if wanted <= modestRate {
		return nil
	}
	var best int64
	for range attempts {
		rate, err := topSpeed(ctx)
		if err != nil || rate > wanted {
			return err
		}
		best = max(best, rate)
	}
	return fmt.Errorf("this machine cannot emulate the %s of path %q: it moves about %s; lower the rate, and lengthen the RTT to keep the BDP",
		units.Rate(wanted), name, units.Rate(best))
}

// topSpeed times a transfer over a path with no bottleneck but the emulator.
func topSpeed(ctx context.Context) (rate int64, err error) {
	const warmUp, size = 4e6, 16e6
	link, err := newLink(emulator.Path{Rate: 100e9, RTT: 200 * time.Microsecond, Buffer: size})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, link.Close()) }()
	conn, err := link.Dial(ctx, emulator.Flow{})
	if err != nil {
		return 0, err
	}
	if err := conn.Send(ctx, warmUp); err != nil {
		return 0, err
	}
	start := time.Now()
	err = conn.Send(ctx, size)
	return int64(size * 8 / time.Since(start).Seconds()), err
}
