# promtool test rules deploy/prometheus/alerts_test.yml
# Beside each series that must raise an alert is a near miss that must not.
rule_files: [alerts.yml]

tests:
  - name: servers that are down or stuck
    interval: 1m
    input_series:
      - {series: 'up{job="variegate", instance="dead"}', values: 1 0x20}
      - {series: 'up{job="variegate", instance="restarted"}', values: 1x13 0 0}
      - {series: 'up{job="other", instance="dead"}', values: 0x20}
      - {series: 'variegate_processes{instance="stuck"}', values: 0x20}
      - {series: 'variegate_processes{instance="compiling"}', values: _x12 0x3}
    alert_rule_test:
      - alertname: VariegateDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: variegate, instance: dead}
            exp_annotations: {summary: dead does not answer scrapes.}
      - alertname: VariegateNotServing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: stuck}
            exp_annotations: {summary: "stuck is up, but no process serves. Read its log."}

  - name: failures and refusals, but not callers' mistakes
    interval: 1m
    input_series:
      - {series: 'variegate_requests_total{job="bad", code="OK"}', values: 0+930x20}
      - {series: 'variegate_requests_total{job="bad", code="INTERNAL"}', values: 0+20x20}
      - {series: 'variegate_requests_total{job="bad", code="RESOURCE_EXHAUSTED"}', values: 0+50x20}
      - {series: 'variegate_requests_total{job="good", code="OK"}', values: 0+500x20}
      - {series: 'variegate_requests_total{job="good", code="INVALID_ARGUMENT"}', values: 0+490x20}
      - {series: 'variegate_requests_total{job="good", code="INTERNAL"}', values: 0+5x20}
      - {series: 'variegate_requests_total{job="good", code="RESOURCE_EXHAUSTED"}', values: 0+5x20}
      - {series: 'variegate_requests_total{job="idle", code="INTERNAL"}', values: 7x20}
    alert_rule_test:
      - alertname: VariegateErrors
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: bad}
            exp_annotations: {summary: 2% of calls fail. Read the log.}
      - alertname: VariegateOverloaded
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: bad}
            exp_annotations: {summary: 5% of calls are refused or late. Add processes or replicas.}

  - name: a slow tail
    interval: 1m
    input_series:
      - {series: 'variegate_search_duration_seconds_bucket{job="bad", le="0.05"}', values: 0+980x20}
      - {series: 'variegate_search_duration_seconds_bucket{job="bad", le="0.1"}', values: 0+1000x20}
      - {series: 'variegate_search_duration_seconds_bucket{job="bad", le="+Inf"}', values: 0+1000x20}
      - {series: 'variegate_search_duration_seconds_bucket{job="good", le="0.05"}', values: 0+995x20}
      - {series: 'variegate_search_duration_seconds_bucket{job="good", le="0.1"}', values: 0+1000x20}
      - {series: 'variegate_search_duration_seconds_bucket{job="good", le="+Inf"}', values: 0+1000x20}
    alert_rule_test:
      - alertname: VariegateSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: bad}
            exp_annotations: {summary: The 99th percentile of searches is above 50 ms.}

  - name: low recall under one rule, given enough samples
    interval: 1m
    input_series:
      - {series: 'variegate_search_recall_sum{rule="color"}', values: 0+8x40}
      - {series: 'variegate_search_recall_count{rule="color"}', values: 0+10x40}
      - {series: 'variegate_search_recall_sum{rule="plain"}', values: 0+930x40}
      - {series: 'variegate_search_recall_count{rule="plain"}', values: 0+1000x40}
      - {series: 'variegate_search_recall_sum{rule="caps"}', values: 0x20 1x20}
      - {series: 'variegate_search_recall_count{rule="caps"}', values: 0x20 2x20}
    alert_rule_test:
      - alertname: VariegateLowRecall
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, rule: color}
            exp_annotations:
              summary: Recall under the color rule is 80%. Rebuild with --sample-queries.

  - name: answers that lack something
    interval: 1m
    input_series:
      - {series: 'variegate_search_outcomes_total{job="bad", outcome="FULL"}', values: 0+90x20}
      - {series: 'variegate_search_outcomes_total{job="bad", outcome="BUDGET"}', values: 0+10x20}
      - {series: 'variegate_search_outcomes_total{job="good", outcome="EXHAUSTED"}', values: 0+98x20}
      - {series: 'variegate_search_outcomes_total{job="good", outcome="BUDGET"}', values: 0+2x20}
      - {series: 'variegate_search_partial_total{job="bad"}', values: 0+1x20}
      - {series: 'variegate_search_partial_total{job="good"}', values: 0 9x20}
    alert_rule_test:
      - alertname: VariegateShortAnswers
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: bad}
            exp_annotations: {summary: A work limit cuts 10% of answers short.}
      - alertname: VariegatePartialAnswers
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: bad}
            exp_annotations: {summary: A router is answering without some of its shards.}

  - name: refused reloads and dying processes
    interval: 1m
    input_series:
      - {series: 'variegate_reloads_total{instance="bad", result="refused"}', values: 0x10 1x10}
      - {series: 'variegate_reloads_total{instance="good", result="ok"}', values: 0+1x20}
      - {series: 'variegate_process_starts_total{instance="bad"}', values: 4+1x20}
      - {series: 'variegate_processes{instance="bad"}', values: 4x20}
      - {series: 'variegate_process_starts_total{instance="good"}', values: 0x10 8x10}
      - {series: 'variegate_processes{instance="good"}', values: 0x10 8x10}
    alert_rule_test:
      - alertname: VariegateReloadRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, result: refused}
            exp_annotations: {summary: "bad refused a reload, and serves the old index."}
      - alertname: VariegateProcessesDying
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: bad keeps replacing processes. Check its memory limit.}

  - name: replicas that stay behind, but not one that catches up
    interval: 1m
    input_series:
      - {series: 'variegate_replica_lag_seconds{instance="stuck"}', values: 0+60x20}
      - {series: 'variegate_replica_lag_seconds{instance="busy"}', values: 4x20}
      - {series: 'variegate_replica_lag_seconds{instance="new"}', values: 0x13 30 90}
      - {series: 'variegate_replica_unfit{instance="stuck"}', values: 1x20}
      - {series: 'variegate_replica_unfit{instance="new"}', values: 0x10 1x10}
    alert_rule_test:
      - alertname: VariegateReplicaBehind
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: stuck}
            exp_annotations: {summary: "stuck is behind its log, and gets no searches."}
      - alertname: VariegateReplicaUnfit
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: stuck}
            exp_annotations: {summary: stuck cannot follow its log. Its own log says why.}

  - name: faults of the log that last, but not an election
    interval: 1m
    input_series:
      - {series: 'variegate_log_faults_total{instance="bad", kind="unavailable"}', values: 0+2x30}
      - {series: 'variegate_log_faults_total{instance="brief", kind="unavailable"}', values: 0x28 9 9}
      - {series: 'variegate_log_faults_total{instance="bad", kind="forbidden"}', values: 0+2x30}
      - {series: 'variegate_log_faults_total{instance="brief", kind="forbidden"}', values: 0x28 9 9}
      - {series: 'variegate_log_faults_total{instance="bad", kind="lost"}', values: 0+2x30}
      - {series: 'variegate_log_faults_total{instance="brief", kind="lost"}', values: 0x28 9 9}
      - {series: 'variegate_log_faults_total{instance="bad", kind="mismatch"}', values: 0+2x30}
      - {series: 'variegate_log_faults_total{instance="brief", kind="mismatch"}', values: 0x28 9 9}
      - {series: 'variegate_log_faults_total{instance="bad", kind="snapshot"}', values: 0+2x30}
      - {series: 'variegate_log_faults_total{instance="brief", kind="snapshot"}', values: 0x28 9 9}
      - {series: 'variegate_log_faults_total{instance="bad", kind="full"}', values: 0x20 1x10}
      - {series: 'variegate_log_faults_total{instance="enlarged", kind="full"}', values: 0 9x30}
      - {series: 'variegate_replica_staleness_seconds{instance="bad"}', values: 0+60x30}
      - {series: 'variegate_replica_unfit{instance="bad"}', values: 0x30}
      - {series: 'variegate_replica_staleness_seconds{instance="bounded"}', values: 0+60x30}
      - {series: 'variegate_replica_unfit{instance="bounded"}', values: 1x30}
    alert_rule_test:
      - alertname: VariegateLogUnavailable
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, kind: unavailable}
            exp_annotations: {summary: "bad cannot use NATS, so writes are refused. Its log says why."}
      - alertname: VariegateLogForbidden
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, kind: forbidden}
            exp_annotations: {summary: "bad may not use a NATS subject, which its log names."}
      - alertname: VariegateLogLost
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, kind: lost}
            exp_annotations: {summary: "bad finds that NATS has lost writes. Keep the replicas running, and start a new log."}
      - alertname: VariegateLogMismatch
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, kind: mismatch}
            exp_annotations: {summary: "bad cannot use what its stream holds. Its log says why."}
      - alertname: VariegateSnapshotsFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, kind: snapshot}
            exp_annotations: {summary: "bad keeps failing to save a snapshot, so its stream grows."}
      - alertname: VariegateLogFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, kind: full}
            exp_annotations: {summary: "bad found NATS's store full. Enlarge it."}
      - alertname: VariegateReplicaStale
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "bad serves, but may lack the writes of the last minutes."}

  - name: a correction that stays at its bound
    interval: 1m
    input_series:
      - {series: 'variegate_recall_correction{rule="color", recall="0.95"}', values: 8x40}
      - {series: 'variegate_recall_correction{rule="plain", recall="0.95"}', values: 6x40}
      - {series: 'variegate_recall_correction{rule="caps", recall="0.95"}', values: 1x20 8x20}
    alert_rule_test:
      - alertname: VariegateRecallCorrectionSpent
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, rule: color}
            exp_annotations:
              summary: Searches under the color rule work as hard as correction allows. Rebuild with --sample-queries.
