apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: floc-stream
  labels:
    app.kubernetes.io/name: floc-stream
spec:
  maxUnavailable: 1
  # One eviction makes the others unready for a moment. AlwaysAllow would then evict them all.
  unhealthyPodEvictionPolicy: IfHealthyBudget
  selector:
    matchLabels:
      app.kubernetes.io/name: floc-stream
