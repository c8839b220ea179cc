package bpf

import "math"

// searchModel is SEARCH as docs/algorithms/search.md gives it, in floating point and with all of its history.
type searchModel struct {
	Values
	initialRTT, bin, began uint64
	bins                   []searchBin // the last one is still open
	skips, resets          int64
}

// searchBin holds running totals, in bytes.
type searchBin struct {
	acked, sent float64
	heldBack    bool
}

func (m *searchModel) start(now, rtt uint64, totals searchBin) {
	m.bin = max(rtt*uint64(m.Values["window_factor"])/one/uint64(m.Values["w"]), uint64(m.Values["min_bin"]))
	totals.heldBack = false
	m.initialRTT, m.began, m.bins = rtt, now, []searchBin{totals, totals}
}

func (m *searchModel) thresh() float64 {
	if m.Values["thresh"] != 0 {
		return float64(m.Values["thresh"]) / one
	}
	return []float64{0.35, 0.26}[m.Values["version"]]
}

// ack returns the normalised difference, or NaN if this ACK brings no comparison.
func (m *searchModel) ack(now, rtt uint64, totals searchBin) float64 {
	open := len(m.bins) - 1
	passed := max(int(math.Ceil(float64(now-m.began)/float64(m.bin)))-open, 0)
	if passed > int(m.Values["w"]) || rtt < m.initialRTT/2 && m.bin > uint64(m.Values["min_bin"]) {
		m.start(now, rtt, totals)
		m.resets++
		return math.NaN()
	}
	m.bins[open].sent = totals.sent
	for range passed {
		m.bins = append(m.bins, searchBin{acked: m.bins[open].acked, sent: totals.sent})
	}
	newest := &m.bins[open+passed]
	newest.acked, newest.heldBack = totals.acked, newest.heldBack || totals.heldBack
	if passed == 0 {
		return math.NaN()
	}
	return m.compare(rtt)
}

func (m *searchModel) compare(rtt uint64) float64 {
	w, c := int(m.Values["w"]), len(m.bins)-2
	n, f := int(rtt/m.bin), float64(rtt%m.bin)/float64(m.bin)
	if m.Values["interpolate"] == off {
		f = 0
	}
	// The oldest bin that is read is c - n - 1 - w, and the ring ends at c - (w + extra_bins - 1).
	if missing := n + 2 - int(m.Values["extra_bins"]); missing > 0 {
		if m.Values["shrink_window"] == off || 2*missing > w {
			m.skips++
			return math.NaN()
		}
		w -= missing
	}
	p := c - n
	if p <= w {
		return math.NaN()
	}
	for _, bin := range m.bins[p-w+1:] {
		if bin.heldBack {
			return math.NaN()
		}
	}
	promised := func(i int) float64 {
		if m.Values["version"] == 1 {
			return m.bins[i].sent - m.bins[i-w].sent
		}
		return 2 * m.delivered(i, w)
	}
	expected := (1-f)*promised(p) + f*promised(p-1)
	return (expected - m.delivered(c, w)) / expected
}

func (m *searchModel) delivered(newest, bins int) float64 {
	return m.bins[newest].acked - m.bins[max(newest-bins, 0)].acked
}

// threshold returns ssthresh after an exit at cwnd.
func (m *searchModel) threshold(cwnd, initialCwnd uint32) uint32 {
	lately := func(bins int) float64 { return m.delivered(len(m.bins)-2, min(bins, searchRing-1)) / mss }
	target := float64(cwnd)
	if m.Values["drain"] == on {
		target = min(target, lately(int(m.Values["drain_bins"]))*float64(m.Values["drain_gain"])/one)
	} else if m.Values["rollback"] == on {
		target -= lately(int(math.Round(2 * float64(m.initialRTT) / float64(m.bin))))
	}
	return uint32(max(target, float64(initialCwnd)))
}
