# promtool test rules alerts.test.yml. Samples are a minute apart.
rule_files: [alerts.yml]
tests:
  - name: one worker is down, and then both
    interval: 1m
    input_series:
      - series: 'up{job="floc-stream", instance="a"}'
        values: 1x4 0x30
      - series: 'up{job="floc-stream", instance="b"}'
        values: 1x14 0x20
      - series: 'up{job="other", instance="c"}'
        values: 0x35
    alert_rule_test:
      - {alertname: FlocWorkerDown, eval_time: 8m, exp_alerts: []}
      - alertname: FlocWorkerDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: floc-stream, instance: a}
            exp_annotations:
              summary: a does not answer. The last line of its log says why.
      - {alertname: FlocNoWorker, eval_time: 12m, exp_alerts: []}
      - alertname: FlocNoWorker
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: critical, job: floc-stream}
            exp_annotations:
              summary: No worker answers, so no change is being reported.
      - {alertname: FlocWorkerDown, eval_time: 22m, exp_alerts: []}

  - name: one app's targets vanish while another app runs
    interval: 1m
    input_series:
      - series: 'up{job="floc-pumps", instance="a"}'
        values: 1x4 0x9 stale
      - series: 'up{job="floc-servers", instance="b"}'
        values: 1x120
    alert_rule_test:
      - alertname: FlocNoWorker
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: critical, job: floc-pumps}
            exp_annotations:
              summary: No worker answers, so no change is being reported.

  - name: there is no target at all
    interval: 1m
    input_series:
      - series: 'up{job="other", instance="c"}'
        values: 1x10
    alert_rule_test:
      - alertname: FlocNoWorker
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker answers, so no change is being reported.

  - name: one restart is an update, and three are a fault
    interval: 1m
    input_series:
      - series: 'process_start_time_seconds{job="floc-stream", instance="a"}'
        values: 1x4 2x4 3x4 4x4
    alert_rule_test:
      - {alertname: FlocWorkerRestarting, eval_time: 7m, exp_alerts: []}
      - alertname: FlocWorkerRestarting
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: floc-stream, instance: a}
            exp_annotations:
              summary: a keeps restarting. Read the log of its last run.

  - name: only a large lag that does not shrink counts
    interval: 1m
    input_series:
      - series: 'floc_lag_records{job="floc-stream", instance="a", topic="readings", partition="0"}'
        values: 20000+1000x30
      - series: 'floc_lag_records{job="floc-stream", instance="a", topic="readings", partition="1"}'
        values: 900000-1000x30
      - series: 'floc_lag_records{job="floc-stream", instance="a", topic="readings", partition="2"}'
        values: 50+1x30
    alert_rule_test:
      - {alertname: FlocFallingBehind, eval_time: 10m, exp_alerts: []}
      - alertname: FlocFallingBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: floc-stream, topic: readings, partition: "0"}
            exp_annotations:
              summary: readings partition 0 is not catching up.

  - name: a checkpoint is stuck
    interval: 1m
    input_series:
      - series: 'floc_checkpoint_age_seconds{job="floc-stream", instance="a", topic="readings", partition="0"}'
        values: 4 15 75
    alert_rule_test:
      - {alertname: FlocCheckpointOverdue, eval_time: 1m, exp_alerts: []}
      - alertname: FlocCheckpointOverdue
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, job: floc-stream, instance: a}
            exp_annotations:
              summary: a cannot commit, so its events wait. Check the brokers.

  - name: one recovery ends and the other does not
    interval: 1m
    input_series:
      - series: 'floc_partitions{job="floc-stream", instance="a", state="recovering"}'
        values: 2x20
      - series: 'floc_partitions{job="floc-stream", instance="b", state="recovering"}'
        values: 2x5 0x15
      - series: 'floc_partitions{job="floc-stream", instance="b", state="active"}'
        values: 2x20
    alert_rule_test:
      - {alertname: FlocRecoverySlow, eval_time: 10m, exp_alerts: []}
      - alertname: FlocRecoverySlow
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, job: floc-stream, instance: a, state: recovering}
            exp_annotations:
              summary: a is still recovering. Check the changelog's compaction.

  - name: the values go missing, beside a worker that stands by
    interval: 1m
    input_series:
      - series: 'floc_records_total{job="floc-stream", instance="a", outcome="used"}'
        values: 0+60x20 1200x30
      - series: 'floc_records_total{job="floc-stream", instance="a", outcome="missing"}'
        values: 0+60x50
      - series: 'floc_records_total{job="floc-stream", instance="b", outcome="used"}'
        values: 0x50
    alert_rule_test:
      - {alertname: FlocNothingToWatch, eval_time: 20m, exp_alerts: []}
      - alertname: FlocNothingToWatch
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, job: floc-stream}
            exp_annotations:
              summary: No usable record is arriving. Check the producers and the field settings.

  - name: a dead letter is reported for a while
    interval: 1m
    input_series:
      - series: 'floc_records_total{job="floc-stream", instance="a", outcome="dead_lettered"}'
        values: 0x5 1x30
    alert_rule_test:
      - {alertname: FlocDeadLetters, eval_time: 4m, exp_alerts: []}
      - alertname: FlocDeadLetters
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, job: floc-stream}
            exp_annotations:
              summary: Records cannot be read. Each one in the dead-letter topic says why.
      - {alertname: FlocDeadLetters, eval_time: 30m, exp_alerts: []}

  - name: late records go from 1% to 17%
    interval: 1m
    input_series:
      - series: 'floc_records_total{job="floc-stream", instance="a", outcome="used"}'
        values: 0+100x50
      - series: 'floc_records_total{job="floc-stream", instance="a", outcome="late"}'
        values: 0+1x20 40+20x29
    alert_rule_test:
      - {alertname: FlocManyLateRecords, eval_time: 20m, exp_alerts: []}
      - alertname: FlocManyLateRecords
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, job: floc-stream}
            exp_annotations:
              summary: Over 5% of records are late, and skipped. Check the clocks and the series' keys.

  - name: an input is silent only when all of its partitions are
    interval: 1m
    input_series:
      - series: 'floc_input_idle_seconds{job="floc-stream", topic="readings", partition="0"}'
        values: 0+60x40
      - series: 'floc_input_idle_seconds{job="floc-stream", topic="readings", partition="1"}'
        values: 0x10 60+60x29
    alert_rule_test:
      - {alertname: FlocInputSilent, eval_time: 20m, exp_alerts: []}
      - alertname: FlocInputSilent
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: floc-stream, topic: readings}
            exp_annotations:
              summary: readings has brought no record for 15 minutes. Check its producers.

  - name: a standby takes over, and then vanishes
    interval: 1m
    input_series:
      - series: 'floc_alert_active{job="incidents", instance="a"}'
        values: 1x4 0x30
      - series: 'floc_alert_active{job="incidents", instance="b"}'
        values: 0x5 1x10 stale
    alert_rule_test:
      - {alertname: FlocNoPager, eval_time: 15m, exp_alerts: []}
      - alertname: FlocNoPager
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, job: incidents}
            exp_annotations:
              summary: No copy of floc-stream alert is active, so no incident is being delivered.

  - name: a receiver fails, an incident is refused, and a record is no event
    interval: 1m
    input_series:
      - series: 'floc_alert_sink_failing_seconds{job="incidents", instance="a", sink="webhook-1"}'
        values: 0 30 0 60+60x10
      - series: 'floc_alert_sink_refused_total{job="incidents", instance="a", sink="webhook-1"}'
        values: 0x5 1x10
      - series: 'floc_alert_unreadable_total{job="incidents", instance="a"}'
        values: 0x5 1x10
    alert_rule_test:
      - {alertname: FlocReceiverFailing, eval_time: 4m, exp_alerts: []}
      - {alertname: FlocIncidentRefused, eval_time: 4m, exp_alerts: []}
      - {alertname: FlocEventsUnreadable, eval_time: 4m, exp_alerts: []}
      - alertname: FlocReceiverFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, job: incidents, sink: webhook-1}
            exp_annotations:
              summary: webhook-1 takes no incident. The log of floc-stream alert says why.
      - alertname: FlocIncidentRefused
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, job: incidents, sink: webhook-1}
            exp_annotations:
              summary: webhook-1 refused an incident. The log of floc-stream alert names it.
      - alertname: FlocEventsUnreadable
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, job: incidents}
            exp_annotations:
              summary: Some records in the topics of events and follow-ups are unreadable, and are skipped.

  - name: a config file is refused, and then mended
    interval: 1m
    input_series:
      - series: 'floc_config_last_reload_successful{job="floc", instance="a"}'
        values: 1x3 0x4 1x5
    alert_rule_test:
      - {alertname: FlocConfigRefused, eval_time: 3m, exp_alerts: []}
      - alertname: FlocConfigRefused
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: floc, instance: a}
            exp_annotations:
              summary: a refused its config file, and would not start with it.
      - {alertname: FlocConfigRefused, eval_time: 11m, exp_alerts: []}
