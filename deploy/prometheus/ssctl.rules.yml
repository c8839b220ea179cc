# Recording and alerting rules for the metrics of "ssctl serve". Each holds for one host and one congestion control.
groups:
  - name: ssctl.shares
    interval: 1m
    rules:
      - record: cc:ssctl_early_exits_per_judged:ratio_rate30m
        expr: |
          sum without (verdict) (rate(ssctl_slow_start_verdicts_total{verdict="early"}[30m]))
          / (sum without (verdict) (rate(ssctl_slow_start_verdicts_total{verdict!="unknown"}[30m])) > 0)
      - record: cc:ssctl_early_exits_per_judged:ratio_rate1d
        expr: |
          sum without (verdict) (rate(ssctl_slow_start_verdicts_total{verdict="early"}[1d]))
          / (sum without (verdict) (rate(ssctl_slow_start_verdicts_total{verdict!="unknown"}[1d])) > 0)
      # These two are absent where flows go on under BBR, since the counts end at the hand-over.
      - record: cc:ssctl_retransmitted_bytes_per_sent:ratio_rate30m
        expr: |
          rate(ssctl_retransmitted_bytes_total[30m]) / (rate(ssctl_sent_bytes_total[30m]) > 0)
          unless rate(ssctl_flows_handed_over_total[30m]) > 0
      - record: cc:ssctl_retransmitted_bytes_per_sent:ratio_rate1d
        expr: |
          rate(ssctl_retransmitted_bytes_total[1d]) / (rate(ssctl_sent_bytes_total[1d]) > 0)
          unless rate(ssctl_flows_handed_over_total[1d]) > 0
      - record: arm:ssctl_failed_per_timed_flows:ratio_rate30m
        expr: |
          (
            rate(ssctl_responses_unfinished_total[30m]) > rate(ssctl_response_flows_overdue_total[30m])
            or rate(ssctl_response_flows_overdue_total[30m])
          ) / rate(ssctl_response_flows_total[30m])
          and increase(ssctl_response_flows_total[30m]) >= 100

  - name: ssctl.alerts
    rules:
      # A target that is down no longer says that it is ssctl's, so this remembers it for as long as it stays down.
      - record: instance:ssctl_exporter:known
        expr: |
          group by (job, instance) (ssctl_build_info)
          or group by (job, instance) (last_over_time(instance:ssctl_exporter:known[6h])) and on (job, instance) up == 0

      # The baselines end an hour back, so that a rise does not lift its own.
      - alert: SsctlEarlyExitsRising
        expr: |
          cc:ssctl_early_exits_per_judged:ratio_rate30m > cc:ssctl_early_exits_per_judged:ratio_rate1d offset 1h + 0.2
          and sum without (verdict) (increase(ssctl_slow_start_verdicts_total{verdict!="unknown"}[30m])) >= 100
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the exits of {{ $labels.cc }} on {{ $labels.instance }} are early, far more than usual."
          description: "Run 'ssctl stats {{ $labels.cc }} --for 1m' to see their reasons."
      - alert: SsctlRetransmissionsRising
        expr: |
          cc:ssctl_retransmitted_bytes_per_sent:ratio_rate30m > 2 * cc:ssctl_retransmitted_bytes_per_sent:ratio_rate1d offset 1h
          and cc:ssctl_retransmitted_bytes_per_sent:ratio_rate30m > 0.01
          and increase(ssctl_flows_closed_with_retransmissions_total[30m]) >= 100
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.cc }} on {{ $labels.instance }} retransmits {{ $value | humanizePercentage }} of its bytes, over twice the usual."
          description: "If overshoots rose too, start-up is the likely cause; otherwise look at the network."

      # These two go by what a host had in the last 6 hours, so they also follow a change made on purpose.
      # A new pod can have other labels, so only the job and the instance tell that it is the same host.
      - alert: SsctlNoLongerLoaded
        expr: |
          max without (algorithm) (max_over_time(ssctl_registered[6h]))
          unless on (job, instance, cc) ssctl_registered == 1
          unless on (job, instance, cc) ssctl_readable == 0
          and on (job, instance) up == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Sockets on {{ $labels.instance }} can no longer select {{ $labels.cc }}."
          description: "Run 'ssctl status' there."
      - alert: SsctlNoLongerDefault
        expr: |
          max without (algorithm) (max_over_time(ssctl_default[6h])) == 1
          and on (job, instance) (ssctl_default_info unless on (job, instance, cc) ssctl_readable)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.cc }} is no longer the default on {{ $labels.instance }}, nor is any other of ssctl's congestion controls."
          description: "Look for whatever sets net.ipv4.tcp_congestion_control there."

      - alert: SsctlExporterDown
        expr: up == 0 and on (job, instance) instance:ssctl_exporter:known
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The exporter on {{ $labels.instance }} cannot be scraped."
          description: "Traffic does not depend on it, but no other alert can fire for this host."
      - alert: SsctlDefaultUnreadable
        expr: max without (version, goversion) (ssctl_build_info) unless on (job, instance) ssctl_default_info
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The exporter on {{ $labels.instance }} cannot tell which congestion control is the default."
          description: "Its log says why."
      - alert: SsctlUnreadable
        expr: ssctl_readable == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The exporter on {{ $labels.instance }} cannot read {{ $labels.cc }}."
          description: "Its log says why."
      - alert: SsctlFailures
        expr: increase(ssctl_failures_total{failure!="event_dropped"}[10m]) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.cc }} on {{ $labels.instance }} keeps failing with {{ $labels.failure }}."
          description: "Flows go on, but without part of what the algorithm does."
      - alert: SsctlPolicyMissesItsTarget
        expr: increase(ssctl_rule_missed_flows_total[10m]) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Rule {{ $labels.rule }} on {{ $labels.instance }} cannot hand connections to {{ $labels.cc }}."
          description: "Load that congestion control, or change the rule."
      - alert: SsctlArmWithdrawn
        expr: ssctl_rule_target_withdrawn == 1
        labels:
          severity: warning
        annotations:
          summary: "The guard on {{ $labels.instance }} has withdrawn {{ $labels.cc }} from rule {{ $labels.rule }}, for the cause '{{ $labels.cause }}'."
          description: "Its connections go to the baseline. 'ssctl status' there has the figures; end the trial, or run 'ssctl guard --reinstate {{ $labels.cc }}'."
      - alert: SsctlResponsesFailing
        expr: |
          arm:ssctl_failed_per_timed_flows:ratio_rate30m
          > ignoring (cc) group_left 2 * min without (cc) (arm:ssctl_failed_per_timed_flows:ratio_rate30m) + 0.05
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the connections of {{ $labels.cc }} on {{ $labels.instance }} have an unfinished or overdue response, far more than in another arm of rule {{ $labels.rule }}."
          description: "Run 'ssctl compare' there."
      - alert: SsctlTrialBlind
        expr: ssctl_rule_blind == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The trial in rule {{ $labels.rule }} on {{ $labels.instance }} is blind, for the cause '{{ $labels.blindness }}'."
          description: "No guard can see harm there. 'ssctl status' says what to do."
