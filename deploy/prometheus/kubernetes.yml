# Jobs to add to a Prometheus in the cluster. Its account must get, list and watch pods.
scrape_configs:
  # The rules and the dashboard take one job to be one app id, with "floc" in its name.
  # With several app ids, copy the job for each, and give it its `namespaces`.
  - job_name: floc-stream
    kubernetes_sd_configs:
      - role: pod
        selectors: [{role: pod, label: app.kubernetes.io/name=floc-stream}]
    relabel_configs: &by_pod
      # A pod's address changes when it is replaced. A worker's name does not.
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
  # Not named floc, which the rules take for workers.
  - job_name: incidents
    kubernetes_sd_configs:
      - role: pod
        selectors: [{role: pod, label: app.kubernetes.io/name=floc-stream-alert}]
    relabel_configs: *by_pod
