# The jobs of kubernetes.yml, for the Prometheus Operator. Apply this in the pods' namespace.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: floc-stream
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: floc-stream
  podMetricsEndpoints:
    - port: http
      relabelings:
        - {targetLabel: job, replacement: floc-stream}
        - {targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_name]}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: floc-stream-alert
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: floc-stream-alert
  podMetricsEndpoints:
    - port: http
      relabelings:
        # The Operator's own name for the job would hold "floc", which the rules take for workers.
        - {targetLabel: job, replacement: incidents}
        - {targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_name]}
