# Two copies: one works, and one stands by. Both are ready, and both show the incidents.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: floc-stream-alert
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: floc-stream-alert
  template:
    metadata:
      labels: *labels
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
      containers:
        - name: alert
          image: floc-stream:0.3.0
          args: [alert]
          envFrom:
            - configMapRef: {name: floc-stream}
          env:
            - {name: FLOC_TOPIC, value: changes}
            - {name: FLOC_ALERTMANAGER, value: "http://alertmanager.monitoring:9093"}
          ports:
            - {name: http, containerPort: 6070}
          # No liveness probe: /healthz also fails for a receiver, which a restart cannot mend.
          readinessProbe:
            httpGet: {path: "/readyz?standby=true", port: http}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 768Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: kafka, mountPath: /etc/floc-stream/kafka, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: kafka, secret: {secretName: floc-stream-kafka}}
