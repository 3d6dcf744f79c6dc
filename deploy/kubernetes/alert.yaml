# Two copies: one works, and one stands by. Both are ready, and both show the incidents.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: floc-stream-alert
  labels: &labels
    app.kubernetes.io/name: floc-stream-alert
spec:
  replicas: 2
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "6070"
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      # A standby on the same node would be lost with the copy that it stands by for.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: alert
          image: floc-stream:0.4.0
          args: [alert]
          envFrom:
            - configMapRef: {name: floc-stream}
          env:
            - name: FLOC_TOPIC
              valueFrom:
                configMapKeyRef: {name: floc-stream, key: FLOC_OUTPUT}
            # For a cluster of Alertmanagers, see the manual: each needs every alert.
            - {name: FLOC_ALERTMANAGER, value: "http://alertmanager.monitoring:9093"}
            # Alerts link to this. It suits `kubectl port-forward`; with an Ingress, give its URL.
            - {name: FLOC_EXTERNAL_URL, value: "http://127.0.0.1:6070"}
          ports:
            - {name: http, containerPort: 6070}
          # No liveness probe: /healthz also fails for a receiver, which a restart cannot mend.
          readinessProbe:
            httpGet: {path: "/readyz?standby=true", port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 768Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: kafka, mountPath: /etc/floc-stream/kafka, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: kafka
          secret:
            secretName: floc-stream-kafka
            defaultMode: 288 # 0440: fsGroup can read it.
---
apiVersion: v1
kind: Service
metadata:
  name: floc-stream-alert
  labels: &labels
    app.kubernetes.io/name: floc-stream-alert
spec:
  selector: *labels
  ports:
    - {name: http, port: 6070, targetPort: http}
