apiVersion: v1
kind: Service
metadata:
  name: floc-stream
  labels:
    app.kubernetes.io/name: floc-stream
spec:
  clusterIP: None
  # A rebalance makes every worker unready. Their names must still resolve, for scrapes and look-ups.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: floc-stream
  ports:
    - name: http
      port: 6066
      targetPort: http
