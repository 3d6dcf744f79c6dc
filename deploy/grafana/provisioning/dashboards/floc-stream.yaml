apiVersion: 1
providers:
  - name: floc-stream
    type: file
    options:
      path: /etc/grafana/dashboards
