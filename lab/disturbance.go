package lab

import "time"

// lag is how far the machine fell behind during one transfer.
type lag struct {
	inStartUp, overall time.Duration // the emulator
	reader             time.Duration // the rest of the process, whose reader stops the clock
}

// disturbs reports whether a transfer that took so long cannot be trusted.
func (l lag) disturbs(rtt, took time.Duration) bool {
	// Delay detectors react to an eighth of the RTT, up to 16 ms. After them, a lag only costs time.
	strict := min(max(rtt/8, time.Millisecond), 16*time.Millisecond)
	return l.inStartUp > strict || l.overall > max(strict, min(rtt/4, took/50)) || l.reader > max(2*strict, took/20)
}

func (t *trial) noteDisturbance(flows []flow) error {
	stats, err := t.link.Stats()
	first := &flows[0]
	l := lag{inStartUp: stats.Lateness, overall: stats.Lateness, reader: first.history.longestGap - samplingInterval(t.Path.RTT)}
	if len(flows) == 1 && first.history.exit != nil {
		l.inStartUp = first.history.latenessAtExit
	}
	t.run.LatenessSeconds = max(t.run.LatenessSeconds, l.overall.Seconds(), l.reader.Seconds())
	t.run.Disturbed = t.run.Disturbed || l.disturbs(t.Path.RTT, first.took) || stats.Spilled > 0
	return err
}
