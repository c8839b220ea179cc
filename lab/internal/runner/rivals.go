package runner

import (
	"cmp"
	"context"
	"math"
	"time"

	"ssctl/lab/emulator"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
)

// rivals are flows that send until their context ends.
type rivals struct {
	conns      []*emulator.Conn
	atStart    tally
	rateBefore float64
}

type tally struct {
	at                       time.Time
	delivered, retransmitted int64
}

func (t tally) rateSince(earlier tally) float64 {
	return float64(t.delivered-earlier.delivered) / t.at.Sub(earlier.at).Seconds()
}

// startRivals returns when they have had their lead. Its second half gives their undisturbed rate.
func startRivals(ctx context.Context, link *emulator.Link, s *scenario.Scenario) (*rivals, error) {
	var r rivals
	for range s.Rivals {
		conn, err := link.Dial(ctx, emulator.Flow{CC: cmp.Or(s.RivalCC, "cubic"), IPv6: s.IPv6, Rival: true})
		if err != nil {
			return nil, err
		}
		r.conns = append(r.conns, conn)
		// It can only end in an error: early if the connection broke, and then the next tally fails too.
		go func() { _ = conn.Send(ctx, math.MaxInt64) }()
	}
	var halves [2]tally
	for i := range halves {
		err := sleep(ctx, s.RivalLead/2)
		if err != nil {
			return nil, err
		}
		if halves[i], err = r.tally(); err != nil {
			return nil, err
		}
	}
	r.atStart, r.rateBefore = halves[1], halves[1].rateSince(halves[0])
	return &r, nil
}

func (r *rivals) tally() (tally, error) {
	sum := tally{at: time.Now()}
	for _, conn := range r.conns {
		info, err := conn.Info()
		if err != nil {
			return tally{}, err
		}
		sum.delivered += int64(info.Delivered)
		sum.retransmitted += int64(info.Total_retrans)
	}
	return sum, nil
}

func (r *rivals) harm() (*outcome.Harm, error) {
	now, err := r.tally()
	if err != nil {
		return nil, err
	}
	harm := &outcome.Harm{RetransmittedSegments: now.retransmitted - r.atStart.retransmitted}
	if r.rateBefore > 0 {
		harm.RateShare = now.rateSince(r.atStart) / r.rateBefore
	}
	return harm, nil
}
