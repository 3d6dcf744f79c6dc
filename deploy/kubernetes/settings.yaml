# Any flag of `floc-stream run`, as its FLOC_* variable. Secrets go in the Secret, not here.
apiVersion: v1
kind: ConfigMap
metadata:
  name: floc-stream
  labels:
    app.kubernetes.io/name: floc-stream
data:
  FLOC_BROKERS: kafka.example.com:9093
  FLOC_APP_ID: floc-stream
  FLOC_INPUT: readings
  FLOC_OUTPUT: changes
  FLOC_LOG_FORMAT: json
  FLOC_SASL_MECHANISM: SCRAM-SHA-512
  FLOC_SASL_USERNAME: floc
  # kubectl create secret generic floc-stream-kafka --from-file=password=FILE
  FLOC_SASL_PASSWORD_FILE: /etc/floc-stream/kafka/password
