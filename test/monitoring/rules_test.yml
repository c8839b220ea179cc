rule_files: [../../deploy/prometheus/ssctl.rules.yml]
evaluation_interval: 1m

tests:
  - name: early exits alert when they rise, but not when they were always many or are too few to judge
    interval: 1m
    input_series:
      - {series: 'ssctl_slow_start_verdicts_total{cc="rises", instance="h", verdict="early"}', values: 0+1x120 125+5x60}
      - {series: 'ssctl_slow_start_verdicts_total{cc="rises", instance="h", verdict="on_time"}', values: 0+9x120 1085+5x60}
      - {series: 'ssctl_slow_start_verdicts_total{cc="rises", instance="h", verdict="unknown"}', values: 0+900x181}
      - {series: 'ssctl_slow_start_verdicts_total{cc="steady", instance="h", verdict="early"}', values: 0+9x181}
      - {series: 'ssctl_slow_start_verdicts_total{cc="steady", instance="h", verdict="on_time"}', values: 0+1x181}
      - {series: 'ssctl_slow_start_verdicts_total{cc="few", instance="h", verdict="early"}', values: 0+0x120 1+1x60}
      - {series: 'ssctl_slow_start_verdicts_total{cc="few", instance="h", verdict="on_time"}', values: 0+1x181}
    alert_rule_test:
      - {alertname: SsctlEarlyExitsRising, eval_time: 2h}
      - alertname: SsctlEarlyExitsRising
        eval_time: 170m
        exp_alerts:
          - exp_labels: {cc: rises, instance: h, severity: warning}
            exp_annotations:
              summary: 50% of the exits of rises on h are early, far more than usual.
              description: Run 'ssctl stats rises --for 1m' to see their reasons.

  - name: retransmissions alert when they double, but not when they stay tiny or come from a few flows
    interval: 1m
    input_series:
      - {series: 'ssctl_sent_bytes_total{cc="rises", instance="h"}', values: 0+10000x181}
      - {series: 'ssctl_retransmitted_bytes_total{cc="rises", instance="h"}', values: 0+100x120 12500+500x60}
      - {series: 'ssctl_flows_closed_with_retransmissions_total{cc="rises", instance="h"}', values: 0+10x181}
      - {series: 'ssctl_sent_bytes_total{cc="steady", instance="h"}', values: 0+10000x181}
      - {series: 'ssctl_retransmitted_bytes_total{cc="steady", instance="h"}', values: 0+500x181}
      - {series: 'ssctl_flows_closed_with_retransmissions_total{cc="steady", instance="h"}', values: 0+10x181}
      - {series: 'ssctl_sent_bytes_total{cc="tiny", instance="h"}', values: 0+10000x181}
      - {series: 'ssctl_retransmitted_bytes_total{cc="tiny", instance="h"}', values: 0+1x120 125+5x60}
      - {series: 'ssctl_flows_closed_with_retransmissions_total{cc="tiny", instance="h"}', values: 0+10x181}
      - {series: 'ssctl_sent_bytes_total{cc="few", instance="h"}', values: 0+10000x181}
      - {series: 'ssctl_retransmitted_bytes_total{cc="few", instance="h"}', values: 0+100x120 12500+500x60}
      - {series: 'ssctl_flows_closed_with_retransmissions_total{cc="few", instance="h"}', values: 0+1x181}
      - {series: 'ssctl_flows_handed_over_total{cc="rises", instance="h"}', values: 0x181}
      - {series: 'ssctl_sent_bytes_total{cc="bbr_after", instance="h"}', values: 0+10000x181}
      - {series: 'ssctl_retransmitted_bytes_total{cc="bbr_after", instance="h"}', values: 0+6x181}
      - {series: 'ssctl_flows_handed_over_total{cc="bbr_after", instance="h"}', values: 0+1x181}
    promql_expr_test:
      - {expr: '{__name__=~"cc:ssctl_retransmitted.*", cc="bbr_after"}', eval_time: 2h, exp_samples: []}
    alert_rule_test:
      - {alertname: SsctlRetransmissionsRising, eval_time: 2h}
      - alertname: SsctlRetransmissionsRising
        eval_time: 170m
        exp_alerts:
          - exp_labels: {cc: rises, instance: h, severity: warning}
            exp_annotations:
              summary: rises on h retransmits 5% of its bytes, over twice the usual.
              description: If overshoots rose too, start-up is the likely cause; otherwise look at the network.

  - name: a congestion control that goes alerts, but one that changes its algorithm or whose exporter goes or is replaced does not
    interval: 1m
    input_series:
      - {series: 'up{job="j", instance="h"}', values: 1+0x30}
      - {series: 'ssctl_registered{job="j", instance="h", cc="unloaded", algorithm="a"}', values: 1+0x9 stale}
      - {series: 'ssctl_default{job="j", instance="h", cc="unloaded", algorithm="a"}', values: 1+0x9 stale}
      - {series: 'ssctl_registered{job="j", instance="h", cc="detached", algorithm="a"}', values: 1+0x9 0+0x20}
      - {series: 'ssctl_registered{job="j", instance="h", cc="replaced", algorithm="a"}', values: 1+0x9 stale}
      - {series: 'ssctl_registered{job="j", instance="h", cc="replaced", algorithm="b"}', values: _x10 1+0x20}
      - {series: 'ssctl_registered{job="j", instance="h", cc="unreadable", algorithm="a"}', values: 1+0x9 stale}
      - {series: 'ssctl_readable{job="j", instance="h", cc="unreadable"}', values: 1+0x9 0+0x20}
      - {series: 'ssctl_default_info{job="j", instance="h", cc="unloaded"}', values: 1+0x9 stale}
      - {series: 'ssctl_default_info{job="j", instance="h", cc="cubic"}', values: _x10 1+0x20}
      - {series: 'ssctl_default_info{job="j", instance="switched", cc="new"}', values: _x10 1+0x20}
      - {series: 'ssctl_readable{job="j", instance="switched", cc="new"}', values: 1+0x30}
      - {series: 'up{job="j", instance="switched"}', values: 1+0x30}
      - {series: 'ssctl_default{job="j", instance="switched", cc="old", algorithm="a"}', values: 1+0x9 0+0x20}
      - {series: 'ssctl_default{job="j", instance="switched", cc="new", algorithm="a"}', values: 0+0x9 1+0x20}
      - {series: 'up{job="j", instance="down"}', values: 1+0x9 0+0x20}
      - {series: 'ssctl_build_info{job="j", instance="down"}', values: 1+0x9 stale}
      - {series: 'ssctl_registered{job="j", instance="down", cc="c", algorithm="a"}', values: 1+0x9 stale}
      - {series: 'ssctl_default{job="j", instance="down", cc="c", algorithm="a"}', values: 1+0x9 stale}
      - {series: 'up{job="j", instance="node", pod="old"}', values: 1+0x9 stale}
      - {series: 'ssctl_registered{job="j", instance="node", pod="old", cc="c", algorithm="a"}', values: 1+0x9 stale}
      - {series: 'up{job="j", instance="node", pod="new"}', values: _x10 1+0x20}
      - {series: 'ssctl_registered{job="j", instance="node", pod="new", cc="c", algorithm="a"}', values: _x10 1+0x20}
      - {series: 'up{job="another", instance="down"}', values: 0+0x30}
    alert_rule_test:
      - {alertname: SsctlNoLongerLoaded, eval_time: 12m}
      - alertname: SsctlNoLongerLoaded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: j, instance: h, cc: unloaded, severity: warning}
            exp_annotations: {summary: Sockets on h can no longer select unloaded., description: Run 'ssctl status' there.}
          - exp_labels: {job: j, instance: h, cc: detached, severity: warning}
            exp_annotations: {summary: Sockets on h can no longer select detached., description: Run 'ssctl status' there.}
      - alertname: SsctlNoLongerDefault
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: j, instance: h, cc: unloaded, severity: warning}
            exp_annotations:
              summary: unloaded is no longer the default on h, nor is any other of ssctl's congestion controls.
              description: Look for whatever sets net.ipv4.tcp_congestion_control there.
      - alertname: SsctlExporterDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: j, instance: down, severity: warning}
            exp_annotations:
              summary: The exporter on down cannot be scraped.
              description: Traffic does not depend on it, but no other alert can fire for this host.
      - alertname: SsctlUnreadable
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: j, instance: h, cc: unreadable, severity: warning}
            exp_annotations: {summary: The exporter on h cannot read unreadable., description: Its log says why.}

  - name: a default that cannot be read, or whose pins cannot, is not taken for another one
    interval: 1m
    input_series:
      - {series: 'up{job="j", instance="sysctl"}', values: 1+0x30}
      - {series: 'ssctl_build_info{job="j", instance="sysctl", version="1", goversion="1"}', values: 1+0x30}
      - {series: 'ssctl_readable{job="j", instance="sysctl", cc="c"}', values: 1+0x30}
      - {series: 'ssctl_default{job="j", instance="sysctl", cc="c", algorithm="a"}', values: 1+0x9 stale}
      - {series: 'ssctl_default_info{job="j", instance="sysctl", cc="c"}', values: 1+0x9 stale}
      - {series: 'up{job="j", instance="pins"}', values: 1+0x30}
      - {series: 'ssctl_build_info{job="j", instance="pins", version="1", goversion="1"}', values: 1+0x30}
      - {series: 'ssctl_readable{job="j", instance="pins", cc="c"}', values: 1+0x9 0+0x20}
      - {series: 'ssctl_default{job="j", instance="pins", cc="c", algorithm="a"}', values: 1+0x9 stale}
      - {series: 'ssctl_default_info{job="j", instance="pins", cc="c"}', values: 1+0x30}
    alert_rule_test:
      - {alertname: SsctlNoLongerDefault, eval_time: 20m}
      - alertname: SsctlDefaultUnreadable
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: j, instance: sysctl, severity: warning}
            exp_annotations:
              summary: The exporter on sysctl cannot tell which congestion control is the default.
              description: Its log says why.

  - name: an exporter alerts for as long as it is down, and no longer once it is back or no target any more
    interval: 1m
    input_series:
      - {series: 'up{job="j", instance="down"}', values: 1+0x9 0+0x900}
      - {series: 'ssctl_build_info{job="j", instance="down"}', values: 1+0x9 stale}
      - {series: 'up{job="j", instance="back"}', values: 1+0x9 0+0x499 1+0x400}
      - {series: 'ssctl_build_info{job="j", instance="back"}', values: 1+0x9 stale _x499 1+0x400}
      - {series: 'up{job="j", instance="retired"}', values: 1+0x9 0+0x499 stale}
      - {series: 'ssctl_build_info{job="j", instance="retired"}', values: 1+0x9 stale}
    alert_rule_test:
      - alertname: SsctlExporterDown
        eval_time: 15h
        exp_alerts:
          - exp_labels: {job: j, instance: down, severity: warning}
            exp_annotations:
              summary: The exporter on down cannot be scraped.
              description: Traffic does not depend on it, but no other alert can fire for this host.

  - name: lasting failures alert, but a single one or a slow trace does not
    interval: 1m
    input_series:
      - {series: 'ssctl_failures_total{instance="h", cc="c", failure="no_memory"}', values: 0+1x30}
      - {series: 'ssctl_failures_total{instance="h", cc="c", failure="path_not_saved"}', values: 0 1+0x29}
      - {series: 'ssctl_failures_total{instance="h", cc="c", failure="event_dropped"}', values: 0+1x30}
      - {series: 'ssctl_rule_missed_flows_total{instance="h", cc="gone", rule="1"}', values: 0+1x30}
      - {series: 'ssctl_rule_missed_flows_total{instance="h", cc="back", rule="2"}', values: 0 1+0x29}
    alert_rule_test:
      - alertname: SsctlFailures
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: h, cc: c, failure: no_memory, severity: warning}
            exp_annotations:
              summary: c on h keeps failing with no_memory.
              description: Flows go on, but without part of what the algorithm does.
      - alertname: SsctlPolicyMissesItsTarget
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: h, cc: gone, rule: "1", severity: warning}
            exp_annotations:
              summary: Rule 1 on h cannot hand connections to gone.
              description: Load that congestion control, or change the rule.

  - name: a withdrawal alerts at once, and until the arm is reinstated
    interval: 1m
    input_series:
      - {series: 'ssctl_rule_target_withdrawn{instance="h", rule="try", cc="c", cause="time"}', values: 0 0 1 1 0}
      - {series: 'ssctl_rule_target_withdrawn{instance="h", rule="try", cc="c", cause="loss"}', values: 0x4}
    alert_rule_test:
      - {alertname: SsctlArmWithdrawn, eval_time: 1m}
      - alertname: SsctlArmWithdrawn
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: h, rule: try, cc: c, cause: time, severity: warning}
            exp_annotations:
              summary: The guard on h has withdrawn c from rule try, for the cause 'time'.
              description: Its connections go to the baseline. 'ssctl status' there has the figures; end the trial, or run 'ssctl guard --reinstate c'.
      - {alertname: SsctlArmWithdrawn, eval_time: 4m}

  - name: an arm alerts if its responses are reset or stall, but not if all arms' do or it has few connections
    interval: 1m
    input_series:
      - {series: 'ssctl_response_flows_total{instance="h", rule="reset", cc="new"}', values: 0+100x60}
      - {series: 'ssctl_responses_unfinished_total{instance="h", rule="reset", cc="new"}', values: 0+50x60}
      - {series: 'ssctl_response_flows_overdue_total{instance="h", rule="reset", cc="new"}', values: 0+0x60}
      - {series: 'ssctl_response_flows_total{instance="h", rule="reset", cc="old"}', values: 0+100x60}
      - {series: 'ssctl_responses_unfinished_total{instance="h", rule="reset", cc="old"}', values: 0+1x60}
      - {series: 'ssctl_response_flows_overdue_total{instance="h", rule="reset", cc="old"}', values: 0+0x60}
      - {series: 'ssctl_response_flows_total{instance="h", rule="stalled", cc="new"}', values: 0+100x60}
      - {series: 'ssctl_responses_unfinished_total{instance="h", rule="stalled", cc="new"}', values: 0+0x60}
      - {series: 'ssctl_response_flows_overdue_total{instance="h", rule="stalled", cc="new"}', values: 0+50x60}
      - {series: 'ssctl_response_flows_total{instance="h", rule="stalled", cc="old"}', values: 0+100x60}
      - {series: 'ssctl_responses_unfinished_total{instance="h", rule="stalled", cc="old"}', values: 0+0x60}
      - {series: 'ssctl_response_flows_overdue_total{instance="h", rule="stalled", cc="old"}', values: 0+0x60}
      - {series: 'ssctl_response_flows_total{instance="h", rule="alike", cc="new"}', values: 0+100x60}
      - {series: 'ssctl_responses_unfinished_total{instance="h", rule="alike", cc="new"}', values: 0+30x60}
      - {series: 'ssctl_response_flows_overdue_total{instance="h", rule="alike", cc="new"}', values: 0+0x60}
      - {series: 'ssctl_response_flows_total{instance="h", rule="alike", cc="old"}', values: 0+100x60}
      - {series: 'ssctl_responses_unfinished_total{instance="h", rule="alike", cc="old"}', values: 0+25x60}
      - {series: 'ssctl_response_flows_overdue_total{instance="h", rule="alike", cc="old"}', values: 0+0x60}
      - {series: 'ssctl_response_flows_total{instance="h", rule="few", cc="new"}', values: 0+2x60}
      - {series: 'ssctl_responses_unfinished_total{instance="h", rule="few", cc="new"}', values: 0+1x60}
      - {series: 'ssctl_response_flows_overdue_total{instance="h", rule="few", cc="new"}', values: 0+0x60}
      - {series: 'ssctl_response_flows_total{instance="h", rule="few", cc="old"}', values: 0+100x60}
      - {series: 'ssctl_responses_unfinished_total{instance="h", rule="few", cc="old"}', values: 0+0x60}
      - {series: 'ssctl_response_flows_overdue_total{instance="h", rule="few", cc="old"}', values: 0+0x60}
    alert_rule_test:
      - alertname: SsctlResponsesFailing
        eval_time: 50m
        exp_alerts:
          - exp_labels: {instance: h, rule: reset, cc: new, severity: warning}
            exp_annotations:
              summary: 50% of the connections of new on h have an unfinished or overdue response, far more than in another arm of rule reset.
              description: Run 'ssctl compare' there.
          - exp_labels: {instance: h, rule: stalled, cc: new, severity: warning}
            exp_annotations:
              summary: 50% of the connections of new on h have an unfinished or overdue response, far more than in another arm of rule stalled.
              description: Run 'ssctl compare' there.

  - name: a trial alerts once it has been blind for a while
    interval: 1m
    input_series:
      - {series: 'ssctl_rule_blind{instance="h", rule="try", blindness="cgroup"}', values: 0 1+0x10}
      - {series: 'ssctl_rule_blind{instance="h", rule="try", blindness="multipath"}', values: 0x11}
    alert_rule_test:
      - {alertname: SsctlTrialBlind, eval_time: 3m}
      - alertname: SsctlTrialBlind
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: h, rule: try, blindness: cgroup, severity: warning}
            exp_annotations:
              summary: The trial in rule try on h is blind, for the cause 'cgroup'.
              description: No guard can see harm there. 'ssctl status' says what to do.
