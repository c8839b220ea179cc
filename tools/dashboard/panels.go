package main

import "fmt"

const (
	hosts  = `instance=~"$instance"`
	chosen = hosts + `, cc=~"$cc"`
	arm    = "policy, rule, cc"

	responses = hosts + `, size="$response"`
)

type row struct {
	title  string
	panels []panel
}

type panel struct {
	title, description, unit string
	queries                  []query
}

type query struct{ legend, expr string }

func rate(by, metric, selector string) string {
	return fmt.Sprintf("sum by (%s) (rate(ssctl_%s{%s}[$__rate_interval]))", by, metric, selector)
}

// shares divides a counter among the values of one label, and hides those that did not occur.
func shares(metric, label string) []query {
	return []query{{
		"{{cc}} {{" + label + "}}",
		fmt.Sprintf("%s / on (cc) group_left %s > 0", rate("cc, "+label, metric, chosen), rate("cc", metric, chosen)),
	}}
}

func percentiles(by, legend, histogram, selector string, tail ...int) (queries []query) {
	for _, percent := range append([]int{50, 90}, tail...) {
		queries = append(queries, query{
			fmt.Sprintf("%s p%d", legend, percent),
			fmt.Sprintf("histogram_quantile(%g, %s) >= 0", float64(percent)/100, rate(by+", le", histogram+"_bucket", selector)),
		})
	}
	return queries
}

func distribution(histogram string) []query { return percentiles("cc", "{{cc}}", histogram, chosen) }

func retransmitted(by, prefix, selector string) string {
	return fmt.Sprintf("%s / (%s > 0)", rate(by, prefix+"retransmitted_bytes_total", selector), rate(by, prefix+"sent_bytes_total", selector))
}

// ofWholeFlows hides the congestion controls that hand flows to BBR, whose counts end at the hand-over.
func ofWholeFlows(by, prefix, selector string, queries ...query) []query {
	for i, q := range queries {
		queries[i].expr = fmt.Sprintf("(%s) unless on (%s) (%s > 0)", q.expr, by, rate(by, prefix+"flows_handed_over_total", selector))
	}
	return queries
}

const withoutBBR = " A congestion control that hands flows to BBR is left out, since its counts end there."

// perFlow divides a counter by the flows that started. by has the labels of the legend.
func perFlow(by, metric, selector string) string {
	return fmt.Sprintf("%s / on (cc) group_left () (%s > 0)", rate(by, metric, selector), rate("cc", "flows_started_total", chosen))
}

func actions(pattern string) string {
	return perFlow("cc, action", "actions_total", fmt.Sprintf("%s, action=~%q", chosen, pattern))
}

func failed(how, metric string) query {
	return query{"{{rule}}: {{cc}} " + how, fmt.Sprintf("%s / (%s > 0)", rate(arm, metric, hosts), rate(arm, "response_flows_total", hosts))}
}

// changedParameters finds a number that has moved, and a word that has given way to another.
const changedParameters = `count by (cc, key) (changes(ssctl_parameter{` + chosen + `}[$__rate_interval]) > 0` +
	` or count without (value) (last_over_time(ssctl_parameter_choice{` + chosen + `}[$__rate_interval])) > 1)`

var exits = rate("cc", "slow_start_exits_total", chosen)

var rows = []row{
	{"What ends slow start", []panel{
		{"Flows started", "New connections per second.", "cps",
			[]query{{"{{cc}}", rate("cc", "flows_started_total", chosen)}}},
		{"Flows that leave slow start", "The others close before that. All panels about exits describe this share only.", "percentunit",
			[]query{{"{{cc}}", fmt.Sprintf("%s / (%[1]s + %s > 0)", exits, rate("cc", "flows_closed_in_slow_start_total", chosen))}}},
		{"Exits by reason", "As shares of each congestion control's exits.", "percentunit", shares("slow_start_exits_total", "reason")},
		{"Live flows by phase", "A waiting flow has not yet used its window.", "short",
			[]query{{"{{cc}} {{phase}}", "sum by (cc, phase) (ssctl_flows{" + chosen + "}) > 0"}}},
		{"Time in slow start", "From first using the window to the exit.", "s", distribution("slow_start_duration_seconds")},
		{"Rounds in slow start", "Round trips from first using the window to the exit.", "short", distribution("slow_start_rounds")},
	}},
	{"Was it the right moment", []panel{
		{"Verdicts", "As shares of each congestion control's exits. Unknown means too short or too idle to tell, or handed over to BBR.", "percentunit",
			shares("slow_start_verdicts_total", "verdict")},
		{"Reasons and verdicts together", "As shares of each congestion control's exits. 'ssctl stats' says what follows from them.", "percentunit",
			[]query{{"{{cc}} {{reason}}, {{verdict}}", shares("slow_start_outcomes_total", "reason, verdict")[0].expr}}},
		{"Overshoots that lost something", "As a share of the exits. Other overshoots only filled a deep buffer.", "percentunit",
			[]query{{"{{cc}}", fmt.Sprintf("%s / (%s > 0)", rate("cc", "slow_start_lossy_overshoots_total", chosen), exits)}}},
		{"Window at the exit over the BDP", "The ratio behind the verdict. At 1 the window just filled the path.", "short",
			distribution("exit_window_bdp_ratio")},
		{"Window at the exit", "In segments.", "short", distribution("exit_window_segments")},
	}},
	{"One congestion control against another", []panel{
		{"Time to deliver $size", "In each flow's first response of that size. Congestion controls compare fairly only if they get like traffic." + withoutBBR, "s",
			ofWholeFlows("cc", "", chosen, percentiles("cc", "{{cc}}", "delivery_duration_seconds", chosen+`, size="$size"`)...)},
		{"Bytes retransmitted", "As a share of the bytes sent, counted when a flow closes." + withoutBBR, "percentunit",
			ofWholeFlows("cc", "", chosen, query{"{{cc}}", retransmitted("cc", "", chosen)})},
		{"Retransmitted in the first recovery", "The price of overshooting." + withoutBBR, "decbytes",
			ofWholeFlows("cc", "", chosen, distribution("first_recovery_retransmitted_bytes")...)},
		{"Minimum RTT", "At the exit. Congestion controls that differ here are serving different paths.", "s", distribution("exit_min_rtt_seconds")},
		{"Actions per flow", "What the algorithm did besides leaving.", "short",
			[]query{{"{{cc}} {{action}}", actions(".+") + " > 0"}}},
		{"Failures", "Inside the BPF programs, per second. None stops a flow.", "short",
			[]query{{"{{failure}}", rate("failure", "failures_total", chosen)}}},
	}},
	{"First windows, pauses and BBR", []panel{
		{"First windows and new starts", "For each of glide's flows: first windows that were earned or withheld, and returns to start-up after the path grew.", "short",
			[]query{{"{{cc}} {{action}}", actions("first_window_.+|started_again")}}},
		{"Windows kept through a pause", "For each flow. Many retreats mean that paths shrink during pauses; lower keep_lifetime then.", "short",
			[]query{{"{{cc}} {{action}}", actions("kept_window.*") + " > 0"}}},
		{"Hand-overs to BBR", "As shares of the flows that started. On a full path BBR skips its own start-up. A refused flow goes on as CUBIC.", "percentunit", []query{
			{"{{cc}} handed over", perFlow("cc", "flows_handed_over_total", chosen) + " > 0"},
			{"{{cc}} on a full path", perFlow("cc", "flows_handed_over_full_total", chosen) + " > 0"},
			{"{{cc}} refused", perFlow("cc", "failures_total", chosen+`, failure="handover_refused"`) + " > 0"},
		}},
	}},
	{"Trials", []panel{
		{"Flows by rule", "Connections per second that a policy handed to each target.", "cps",
			[]query{{"{{rule}}: {{cc}}", rate(arm, "rule_flows_total", hosts)}}},
		{"Response time, by arm", "For responses of the chosen size, whichever congestion control sent them. 'ssctl compare' says whether a difference is real.", "s",
			percentiles(arm, "{{rule}}: {{cc}}", "response_duration_seconds", responses, 95, 99)},
		{"Resent in responses, by arm", "Bytes sent again, over the bytes in responses of the chosen size.", "percentunit",
			[]query{{"{{rule}}: {{cc}}", fmt.Sprintf("%s / (%s > 0)", rate(arm, "response_retransmitted_bytes_total", responses), rate(arm, "response_bytes_total", responses))}}},
		{"Where response time goes, by arm", "For responses of the chosen size. Start-up can win only what goes to window and loss.", "percentunit",
			[]query{{"{{rule}}: {{cc}} {{cause}}", fmt.Sprintf("%s / ignoring (cause) group_left %s > 0", rate(arm+", cause", "response_seconds_total", responses), rate(arm, "response_seconds_total", responses))}}},
		{"Responses that fail, by arm", "As shares of the timed connections. The times leave such responses out.", "percentunit",
			[]query{failed("unfinished", "responses_unfinished_total"), failed("overdue", "response_flows_overdue_total")}},
		{"Blind trials", "On how many hosts a trial does not see what it should, and why.", "short",
			[]query{{"{{rule}}: {{blindness}}", "sum by (policy, rule, blindness) (ssctl_rule_blind{" + hosts + "})"}}},
		{"Withdrawn arms", "On how many hosts the guard has withdrawn each arm.", "short",
			[]query{{"{{rule}}: {{cc}}", "sum by (" + arm + ") (ssctl_rule_target_withdrawn{" + hosts + "})"}}},
		{"Time to deliver $size, by arm", "Only ssctl's own algorithms have this." + withoutBBR, "s",
			ofWholeFlows(arm, "arm_", hosts, percentiles(arm, "{{rule}}: {{cc}}", "arm_delivery_duration_seconds", hosts+`, size="$size"`)...)},
		{"Bytes retransmitted, by arm", "As a share of the bytes sent, counted when a flow closes." + withoutBBR, "percentunit",
			ofWholeFlows(arm, "arm_", hosts, query{"{{rule}}: {{cc}}", retransmitted(arm, "arm_", hosts)})},
	}},
	{"Hosts", []panel{
		{"Most early exits", "The ten hosts and congestion controls with the largest share of early exits among those with a verdict.", "percentunit",
			[]query{{"{{instance}} {{cc}}", fmt.Sprintf("topk(10, %s / (%s > 0))",
				rate("instance, cc", "slow_start_verdicts_total", chosen+`, verdict="early"`),
				rate("instance, cc", "slow_start_verdicts_total", chosen+`, verdict!="unknown"`))}}},
		{"Most retransmissions", "The ten hosts and congestion controls with the largest share of bytes retransmitted." + withoutBBR, "percentunit",
			[]query{{"{{instance}} {{cc}}", "topk(10, " + ofWholeFlows("instance, cc", "", chosen, query{expr: retransmitted("instance, cc", "", chosen)})[0].expr + ")"}}},
		{"Hosts by congestion control", "How many hosts offer each congestion control, and how many have it as their default.", "short", []query{
			{"{{cc}} loaded", "sum by (cc) (ssctl_registered{" + chosen + "})"},
			{"{{cc}} default", "sum by (cc) (ssctl_default_info{" + hosts + "})"},
		}},
	}},
}
