route:
  receiver: nobody
  # floc-stream has grouped the events already, so each incident is one notification.
  group_by: [alertname, incident]
  group_wait: 0s

receivers:
  # Alerts show on Alertmanager's own page. docs/alerting.md adds a phone.
  - name: nobody
