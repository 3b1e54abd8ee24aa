# Name each scrape job variegate or variegate-SOMETHING. Give routers and shards a job each, as
# one search is counted at both.
groups:
  - name: variegate
    rules:
      - alert: VariegateDown
        expr: up{job=~"variegate.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      # The metrics page is up while the index loads and the kernels compile.
      - alert: VariegateNotServing
        expr: variegate_processes == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is up, but no process serves. Read its log."

      - alert: VariegateErrors
        expr: |
          sum by (job) (rate(variegate_requests_total{code=~"INTERNAL|UNKNOWN|UNAVAILABLE"}[5m]))
            / sum by (job) (rate(variegate_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls fail. Read the log."

      - alert: VariegateOverloaded
        expr: |
          sum by (job) (rate(variegate_requests_total{code=~"RESOURCE_EXHAUSTED|DEADLINE_EXCEEDED"}[5m]))
            / sum by (job) (rate(variegate_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls are refused or late. Add processes or replicas."

      - alert: VariegateSlow
        expr: |
          histogram_quantile(0.99, sum by (job, le) (rate(variegate_search_duration_seconds_bucket[5m]))) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The 99th percentile of searches is above 50 ms."

      # A mean of few samples says little.
      - alert: VariegateLowRecall
        expr: |
          sum by (job, rule) (rate(variegate_search_recall_sum[30m]))
            / sum by (job, rule) (rate(variegate_search_recall_count[30m])) < 0.9
          and sum by (job, rule) (increase(variegate_search_recall_count[30m])) >= 30
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Recall under the {{ $labels.rule }} rule is {{ $value | humanizePercentage }}. Rebuild with --sample-queries."

      # EXHAUSTED is left out: then no other item could have joined the answer.
      - alert: VariegateShortAnswers
        expr: |
          sum by (job) (rate(variegate_search_outcomes_total{outcome="BUDGET"}[5m]))
            / sum by (job) (rate(variegate_search_outcomes_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A work limit cuts {{ $value | humanizePercentage }} of answers short."

      - alert: VariegatePartialAnswers
        expr: sum by (job) (rate(variegate_search_partial_total[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A router is answering without some of its shards."

      - alert: VariegateReloadRefused
        expr: increase(variegate_reloads_total{result="refused"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a reload, and serves the old index."

      # Each process counts one start when the server comes up.
      - alert: VariegateProcessesDying
        expr: increase(variegate_process_starts_total[15m]) - variegate_processes > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps replacing processes. Check its memory limit."

      - alert: VariegateReplicaBehind
        expr: variegate_replica_lag_seconds > 5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is behind its log, and gets no searches."

      # This also catches one that cannot tell its lag, as it has never reached NATS.
      - alert: VariegateReplicaUnfit
        expr: variegate_replica_unfit == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot follow its log. Its own log says why."

      # docs/replication.md has the remedy for each alert on the log.
      - alert: VariegateLogUnavailable
        expr: increase(variegate_log_faults_total{kind="unavailable"}[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use NATS, so writes are refused. Its log says why."

      - alert: VariegateLogForbidden
        expr: increase(variegate_log_faults_total{kind="forbidden"}[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} may not use a NATS subject, which its log names."

      - alert: VariegateLogLost
        expr: increase(variegate_log_faults_total{kind="lost"}[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} finds that NATS has lost writes. Keep the replicas running, and start a new log."

      - alert: VariegateLogMismatch
        expr: increase(variegate_log_faults_total{kind="mismatch"}[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use what its stream holds. Its log says why."

      # Replicas make room by themselves, so once is enough: writes were refused meanwhile.
      - alert: VariegateLogFull
        expr: increase(variegate_log_faults_total{kind="full"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found NATS's store full. Enlarge it."

      # A large snapshot takes minutes to fail.
      - alert: VariegateSnapshotsFailing
        expr: increase(variegate_log_faults_total{kind="snapshot"}[10m]) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps failing to save a snapshot, so its stream grows."

      - alert: VariegateReplicaStale
        expr: variegate_replica_staleness_seconds > 60 and variegate_replica_unfit == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} serves, but may lack the writes of the last minutes."

      # 8 is the most that a server corrects by.
      - alert: VariegateRecallCorrectionSpent
        expr: max by (job, rule) (variegate_recall_correction) >= 8
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Searches under the {{ $labels.rule }} rule work as hard as correction allows. Rebuild with --sample-queries."
