# Rules and planned windows. The workers take a change to this with no restart.
apiVersion: v1
kind: ConfigMap
metadata:
  name: floc-stream-rules
  labels:
    app.kubernetes.io/name: floc-stream
data:
  floc.toml: |
    # [[windows]]
    # match = "db*"
    # cron = "0 2 * * sun"
    # lasts = "2h"
