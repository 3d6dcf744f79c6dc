global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  # The rules and the dashboard take one job to be one app id, with a name that starts like this.
  - job_name: floc-stream
    static_configs:
      - targets: ["worker-1:6066", "worker-2:6066"]
  # For the dashboard's band. Narrow the pattern in a large fleet.
  - job_name: bands
    metrics_path: /metrics/series
    params: {match: ["*"]}
    static_configs:
      - targets: ["worker-1:6066", "worker-2:6066"]
  # Not named floc, which the rules take for workers.
  - job_name: incidents
    static_configs:
      - targets: ["alert:6070"]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]
