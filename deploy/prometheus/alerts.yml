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

      # 8 is the most that a server corrects by.
      - alert: VariegateRecallCorrectionSpent
        expr: max by (job, rule) (variegate_recall_correction) >= 8
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Searches under the {{ $labels.rule }} rule work as hard as correction allows. Rebuild with --sample-queries."
