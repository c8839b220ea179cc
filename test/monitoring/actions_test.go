package monitoring

import (
	"testing"
	"time"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
	"ssctl/maps/summary"
)

const glideFlows = 4

// runGlide has a flow keep its window through a pause, two go to BBR, and one be refused.
func (tr traffic) runGlide(t *testing.T) {
	paused := tr.Send(tr.Link(), tr.glide, 40_000)
	time.Sleep(time.Second)
	must.OK(t, paused.Send(t.Context(), 40_000))
	must.OK(t, paused.Close())

	must.OK(t, tr.Send(tr.Link(2), tr.glide, 100_000).Close())
	must.OK(t, tr.Send(tr.Link(200), tr.glide, 400_000).Close())

	locked := tr.Link(2)
	must.OK(t, locked.Sender.Do(func() error {
		return kerneltest.LockRoute(t.Context(), emulator.ReceiverAddr(false), emulator.Device, tr.glide)
	}))
	must.OK(t, tr.Send(locked, "", 100_000).Close())
}

// expectOfGlide returns the lines that panels have for it alone. Those without any hide it.
func (tr traffic) expectOfGlide() map[string]lines {
	s := summary.Reading{Counts: tr.Counts(tr.glide)}.Summary()
	perFlow := func(count uint64) span { return exactly(float64(count) / glideFlows) }
	first, handOvers := lines{}, lines{tr.glide + " handed over": perFlow(2), tr.glide + " refused": perFlow(1)}
	for _, action := range []string{"first_window_earned", "first_window_withheld", "started_again"} {
		first[tr.glide+" "+action] = perFlow(s.Actions[action])
	}
	if full := s.Totals["handed_over_full"]; full > 0 {
		handOvers[tr.glide+" on a full path"] = perFlow(full)
	}
	return map[string]lines{
		"First windows and new starts":        first,
		"Windows kept through a pause":        {tr.glide + " kept_window": perFlow(max(s.Actions["kept_window"], 1))},
		"Hand-overs to BBR":                   handOvers,
		"Most retransmissions":                {},
		"Retransmitted in the first recovery": {},
		"Bytes retransmitted":                 {},
		"Time to deliver $size":               {},
	}
}
