global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  # The rules and the dashboard take one job to be one app id, with a name that starts like this.
  - job_name: floc-stream
    static_configs:
      - targets: ["worker-1:6066", "worker-2:6066"]
