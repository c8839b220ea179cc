package monitoring

import (
	"strings"
	"testing"

	"ssctl/bpf"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/maps/period"
	"ssctl/maps/summary"
)

// span is the values that a line may have.
type span struct{ least, most float64 }

func (s span) holds(value float64) bool { return value >= s.least && value <= s.most }

type lines map[string]span

func exactly(value float64) span { return near(value, 1+1e-9) }

func near(value, factor float64) span { return span{value / factor, value * factor} }

// board has the lines of each panel.
type board map[string]lines

func (b board) add(title, legend string, s span) {
	if b[title] == nil {
		b[title] = lines{}
	}
	b[title][legend] = s
}

func (b board) addPercentiles(title, legend string, d summary.Distribution) {
	if d.Count > 0 { // Both estimates lie in one exported bucket.
		b.add(title, legend+" p50", near(d.P50, 2.01))
		b.add(title, legend+" p90", near(d.P90, 2.01))
	}
}

// sent and again are the bytes of a flow that loses one segment.
const sent, again = 250_000 + 1448, 1448

// traffic is a script of flows. Panels are shown a and b, or glide; the policy splits between two others.
type traffic struct {
	*hosttest.Host
	a, b, glide, policy string
}

func loadCCs(t *testing.T, h *hosttest.Host) traffic {
	tr := traffic{h, h.Load("classic"), h.Load("rapidstart", "rtt_margin=10s", "rtt_factor=4"), h.Load("glide", "avoidance=bbr", "flat_rounds=100"), kerneltest.Name(t)}
	h.LoadPolicy(tr.policy, bpf.Rule{Name: "trial", Targets: []bpf.Target{{Name: h.Load("classic"), Weight: 1}, {Name: h.Load("classic"), Weight: 1}}})
	h.NS.SetSysctl(t, "net.ipv4.tcp_congestion_control", "reno")
	return tr
}

func (tr traffic) run(t *testing.T) {
	for _, name := range []string{tr.a, tr.a, tr.b, tr.policy} {
		must.OK(t, tr.Lose(name).Close())
	}
	must.OK(t, tr.Send(tr.Link(2), tr.a, 250_000).Close()) // an early exit
	tr.runGlide(t)
	link := tr.Link()
	must.OK(t, tr.Send(link, tr.a, 1000).Close())
	for range 4 {
		must.OK(t, tr.Send(link, tr.b, 1000).Close())
	}
	tr.Send(link, tr.b, 1000)
}

// expect returns each panel's lines. What the script decides is written out. What hangs on timing
// is taken from the kernel's counts.
func (tr traffic) expect(t *testing.T, instances []string) map[string]lines {
	a, b, hosts := tr.a, tr.b, float64(len(instances))
	perSecond := func(flows float64) span {
		if rate := flows / window.Seconds(); hosts > 1 { // The other host's scrapes end sooner, and are extrapolated.
			return span{1.99 * rate, 3 * rate}
		}
		return exactly(flows / window.Seconds())
	}
	retransmitted := lines{a: exactly(3.0 * again / (3*sent + 1000)), b: exactly(1.0 * again / (sent + 4000))}
	panels := board{
		"Flows started":               {a: perSecond(4), b: perSecond(6)},
		"Flows that leave slow start": {a: exactly(0.75), b: exactly(0.2)},
		"Exits by reason":             {a + " loss": exactly(1), b + " loss": exactly(1)},
		"Live flows by phase":         {b + " waiting": exactly(hosts)},
		"Bytes retransmitted":         retransmitted,
		"Hosts by congestion control": {a + " loaded": exactly(hosts), b + " loaded": exactly(hosts), "reno default": exactly(hosts)},
	}
	add, percentiles := panels.add, panels.addPercentiles
	for _, failure := range bpf.Failures() {
		add("Failures", failure.Name, exactly(0))
	}
	for _, name := range []string{a, b} {
		s := summary.Reading{Name: name, Counts: tr.Counts(name)}.Summary()
		for title, histogram := range map[string]string{
			"Time in slow start": "slow_start_time", "Rounds in slow start": "slow_start_rounds", "Minimum RTT": "min_rtt",
			"Window at the exit": "exit_window", "Window at the exit over the BDP": "exit_over_bdp", "Time to deliver $size": "deliver_100kb",
		} {
			percentiles(title, s.CC, s.Distributions[histogram])
		}
		// One segment falls into the first bucket, of 4096 bytes.
		add("Retransmitted in the first recovery", s.CC+" p50", exactly(0.5*4096))
		add("Retransmitted in the first recovery", s.CC+" p90", exactly(0.9*4096))
		shares := func(title string, counts map[string]uint64, whole uint64) {
			for name, count := range counts {
				if count > 0 {
					add(title, s.CC+" "+name, exactly(float64(count)/float64(whole)))
				}
			}
		}
		shares("Verdicts", s.Verdicts, summary.Sum(s.Exits))
		outcomes := map[string]uint64{}
		for key, count := range s.Outcomes {
			outcomes[strings.Replace(key, ".", ", ", 1)] = count
		}
		shares("Reasons and verdicts together", outcomes, summary.Sum(s.Exits))
		add("Overshoots that lost something", s.CC, exactly(float64(s.Totals["lossy_overshoots"])/float64(summary.Sum(s.Exits))))
		shares("Actions per flow", s.Actions, s.Totals["flows_started"])
		for _, instance := range instances {
			add("Most retransmissions", instance+" "+s.CC, retransmitted[s.CC])
			if judged := summary.Sum(s.Verdicts) - s.Verdicts["unknown"]; judged > 0 {
				add("Most early exits", instance+" "+s.CC, exactly(float64(s.Verdicts["early"])/float64(judged)))
			}
		}
	}
	tr.expectOfTrial(t, panels, perSecond)
	return panels
}

func (tr traffic) expectOfTrial(t *testing.T, panels board, perSecond func(flows float64) span) {
	add, percentiles := panels.add, panels.addPercentiles
	for _, cause := range period.BlindnessCauses() {
		add("Blind trials", "trial: "+cause.Name, exactly(0))
	}
	policy, err := tr.Policy(tr.policy)
	must.OK(t, err)
	for _, arm := range policy.Rules[0].Arms {
		legend := "trial: " + arm.Name
		add("Flows by rule", legend, perSecond(float64(arm.Handed)))
		add("Withdrawn arms", legend, exactly(0))
		if arm.Handed == 1 {
			took := float64(arm.Timings.Responses[2].Microseconds) / 1e6
			percentiles("Response time, by arm", legend, summary.Distribution{Count: 1, P50: took, P90: took})
			add("Response time, by arm", legend+" p95", near(took, 2.01))
			add("Response time, by arm", legend+" p99", near(took, 2.01))
			add("Responses that fail, by arm", legend+" unfinished", exactly(0))
			add("Responses that fail, by arm", legend+" overdue", exactly(float64(arm.Timings.Overdue)))
			for i, spent := range arm.Timings.Spent[2] {
				if spent > 0 {
					add("Where response time goes, by arm", legend+" "+bpf.Causes()[i].Name, exactly(float64(spent)/1e6/took))
				}
			}
			add("Resent in responses, by arm", legend, exactly(1.0*again/250_000))
			add("Bytes retransmitted, by arm", legend, exactly(1.0*again/sent))
			percentiles("Time to deliver $size, by arm", legend, summary.Reading{Counts: arm.Counts}.Summary().Distributions["deliver_100kb"])
		}
	}
}
