apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: floc-stream
  labels:
    app.kubernetes.io/name: floc-stream
spec:
  replicas: 2 # Workers beyond the input's partition count stand by.
  serviceName: floc-stream
  # In order, a lost pod would not be replaced until the rebalance had left those before it ready.
  podManagementPolicy: Parallel
  updateStrategy:
    type: RollingUpdate
  minReadySeconds: 30 # Lets the other workers recover too, before an update takes the next one.
  selector:
    matchLabels:
      app.kubernetes.io/name: floc-stream
  template:
    metadata:
      labels:
        app.kubernetes.io/name: floc-stream
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "6066"
    spec:
      # A Service named floc-web would set FLOC_WEB_PORT=tcp://..., which is one of our settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # --stall-timeout (120 s), and then the last checkpoint (15 s for a million series).
      terminationGracePeriodSeconds: 180
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: floc-stream
      containers:
        - name: worker
          image: floc-stream:0.4.0 # Build deploy/docker/Dockerfile, and push it to your registry.
          args: [run, --config, /etc/floc-stream/rules/floc.toml]
          envFrom:
            - configMapRef:
                name: floc-stream
          ports:
            - name: http
              containerPort: 6066
          # Not /readyz: recovery takes as long as the changelog is, and is no reason to restart.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          # Slower than --stall-timeout, so that a worker which can say why it is stuck exits first.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          resources:
            requests:
              cpu: "1"
              memory: 4Gi
            limits:
              memory: 4Gi # Well above --cache-mb (3000). Raise them together.
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          terminationMessagePolicy: FallbackToLogsOnError # `kubectl describe` shows why it exited.
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            - {name: kafka, mountPath: /etc/floc-stream/kafka, readOnly: true}
            # With a subPath, Kubernetes would never update the file.
            - {name: rules, mountPath: /etc/floc-stream/rules, readOnly: true}
      volumes:
        - name: rules
          configMap: {name: floc-stream-rules}
        - name: tmp
          emptyDir: {medium: Memory, sizeLimit: 128Mi}
        - name: kafka
          secret:
            secretName: floc-stream-kafka
            defaultMode: 288 # 0440: fsGroup can read it.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
