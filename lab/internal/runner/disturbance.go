package runner

import (
	"time"

	"ssctl/lab/emulator"
)

// lag is how far the machine fell behind during one transfer.
type lag struct {
	inStartUp, overall time.Duration // the emulator
	reader             time.Duration // the rest of the process, whose reader stops the clock
}

// tolerance is the lag that goes unnoticed. Delay detectors react to an eighth of the RTT, up to 16 ms,
// and a little more is lost in the path's own jitter.
func tolerance(path *emulator.Path) time.Duration {
	return min(max(path.RTT/8, time.Millisecond), 16*time.Millisecond) + (path.Noise+path.Swing+path.Batch+path.DataBatch)/4
}

// disturbs reports whether a transfer that took so long cannot be trusted.
func (l lag) disturbs(path *emulator.Path, took time.Duration) bool {
	// After start-up, a lag only costs time.
	strict := tolerance(path)
	return l.inStartUp > strict || l.overall > max(strict, min(path.RTT/4, took/50)) || l.reader > max(2*strict, took/20)
}

func (m *measurement) noteDisturbance(flows []flow, stats emulator.Stats) {
	first := &flows[0]
	l := lag{inStartUp: stats.Lateness, overall: stats.Lateness, reader: first.history.longestGap - samplingInterval(m.Path.RTT)}
	if len(flows) == 1 && first.history.exit != nil {
		l.inStartUp = first.history.latenessAtExit
	}
	m.run.LatenessSeconds = max(m.run.LatenessSeconds, l.overall.Seconds(), l.reader.Seconds())
	m.run.Disturbed = m.run.Disturbed || l.disturbs(&m.Path, first.took) || stats.Spilled > 0
}
