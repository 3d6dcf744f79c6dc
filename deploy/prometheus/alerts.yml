# One Prometheus job is taken to be one app id, and to have "floc" in its name.
groups:
  - name: floc-stream
    rules:
      # A job whose targets have vanished counts for a week. Silence one that was retired.
      - alert: FlocNoWorker
        expr: |
          max by (job) (max_over_time(up{job=~".*floc.*"}[7d]))
            unless max by (job) (up{job=~".*floc.*"}) == 1
          or absent_over_time(up{job=~".*floc.*"}[7d])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker answers, so no change is being reported.

      - alert: FlocWorkerDown
        expr: up{job=~".*floc.*"} == 0 and on (job) max by (job) (up) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. The last line of its log says why."

      - alert: FlocWorkerRestarting
        expr: changes(process_start_time_seconds{job=~".*floc.*"}[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. Read the log of its last run."

      # A backlog that shrinks, as on a first start, needs nobody.
      - alert: FlocFallingBehind
        expr: |
          max by (job, topic, partition) (floc_lag_records) > 10000
          and max by (job, topic, partition) (floc_lag_records)
            >= max by (job, topic, partition) (floc_lag_records offset 5m)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.topic }} partition {{ $labels.partition }} is not catching up."

      # Keep this above --checkpoint-interval, and below --stall-timeout, when the worker exits.
      - alert: FlocCheckpointOverdue
        expr: max by (job, instance) (floc_checkpoint_age_seconds) > 60
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot commit, so its events wait. Check the brokers."

      - alert: FlocRecoverySlow
        expr: floc_partitions{state="recovering"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is still recovering. Check the changelog's compaction."

      - alert: FlocNothingToWatch
        expr: sum by (job) (rate(floc_records_total{outcome=~"used|planned"}[5m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No usable record is arriving. Check the producers and the field settings.

      # With no series left to compare with, none gives a silent event. Raise this for slow inputs.
      - alert: FlocInputSilent
        expr: min by (job, topic) (floc_input_idle_seconds) > 900
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.topic }} has brought no record for 15 minutes. Check its producers."

      - alert: FlocConfigRefused
        expr: floc_config_last_reload_successful == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its config file, and would not start with it."

      - alert: FlocDeadLetters
        expr: sum by (job) (increase(floc_records_total{outcome="dead_lettered"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Records cannot be read. Each one in the dead-letter topic says why.

      - alert: FlocManyLateRecords
        expr: |
          sum by (job) (rate(floc_records_total{outcome="late"}[5m]))
            / sum by (job) (rate(floc_records_total[5m])) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of records are late, and skipped. Check the clocks and the series' keys.

  # Prometheus sends these to Alertmanager itself, so they arrive when `alert` cannot deliver.
  - name: floc-stream-alert
    rules:
      # As for workers, a job whose copies have all vanished counts for a week.
      - alert: FlocNoPager
        expr: |
          max by (job) (max_over_time(floc_alert_active[7d]))
            unless max by (job) (floc_alert_active) == 1
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No copy of floc-stream alert is active, so no incident is being delivered.

      - alert: FlocReceiverFailing
        expr: max by (job, sink) (floc_alert_sink_failing_seconds) > 120
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.sink }} takes no incident. The log of floc-stream alert says why."

      - alert: FlocIncidentRefused
        expr: sum by (job, sink) (increase(floc_alert_sink_refused_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sink }} refused an incident. The log of floc-stream alert names it."

      - alert: FlocEventsUnreadable
        expr: sum by (job) (increase(floc_alert_unreadable_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Some records in the topics of events and follow-ups are unreadable, and are skipped.
