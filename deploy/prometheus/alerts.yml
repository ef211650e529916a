# docs/runbook.md has a section for each alert.
groups:
  - name: doorward
    rules:
      - alert: DoorwardDown
        expr: up{job="doorward"} == 0 or absent(up{job="doorward"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A node cannot be scraped

      - alert: DoorwardDatabaseDown
        expr: doorward_database_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A node cannot read the database

      - alert: DoorwardErrorRate
        expr: |
          sum by (job) (rate(doorward_http_requests_total{route!~"/healthz|/readyz|/metrics", status=~"5.."}[5m]))
            / sum by (job) (rate(doorward_http_requests_total{route!~"/healthz|/readyz|/metrics"}[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Over 1% of requests fail

      - alert: DoorwardSlowSignIn
        expr: |
          histogram_quantile(0.95, sum by (job, le) (
            rate(doorward_http_request_duration_seconds_bucket{method="POST", route=~"/login|/v1/auth/login"}[5m])
          )) > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The 95th percentile of sign-in time is over 200 ms

      - alert: DoorwardFailedSignInSpike
        # "unless", so that a server with no earlier hour to compare with still alerts.
        expr: |
          sum by (job) (increase(doorward_events_total{event="login.failed"}[5m])) > 50
          unless sum by (job) (rate(doorward_events_total{event="login.failed"}[5m]))
            <= 3 * sum by (job) (rate(doorward_events_total{event="login.failed"}[1h] offset 15m))
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: Over 50 failed sign-ins in 5 minutes, at over three times the usual rate

      - alert: DoorwardRefreshReuseSpike
        expr: sum by (job) (increase(doorward_events_total{event="grant.reuse_detected"}[15m])) > 5
        labels: { severity: warning }
        annotations:
          summary: Over 5 spent refresh tokens were presented in 15 minutes

      - alert: DoorwardOutboxOld
        expr: max by (job, channel) (doorward_outbox_oldest_age_seconds) > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A message has waited over 5 minutes

      - alert: DoorwardAuditChainStalled
        expr: max by (job) (doorward_audit_backlog_age_seconds) > 60
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Audit entries are not being sealed, so no events leave

      - alert: DoorwardEntriesSetAside
        expr: max by (job) (doorward_declared_set_aside) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Entries of the configuration file conflict with stored data and are not applied

      - alert: DoorwardBackupOverdue
        expr: |
          time() - doorward_last_backup_timestamp_seconds > doorward_backup_interval_seconds + 3600
          and doorward_backup_interval_seconds > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The scheduled backup is over an hour late
