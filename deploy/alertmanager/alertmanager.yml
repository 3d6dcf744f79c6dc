route:
  receiver: chat
  # floc-stream has grouped the events already, so each of its alerts is one notification.
  group_by: ["..."]
  group_wait: 0s
  routes:
    - matchers: [severity="critical"]
      receiver: phone

# With no more than these names, alerts show only on Alertmanager's own page. See docs/alerting.md.
receivers:
  - name: chat
  - name: phone
