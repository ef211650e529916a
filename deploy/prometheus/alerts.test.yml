# promtool test rules alerts.test.yml
# Job "bad" is just past each threshold and job "good" just short of it.
rule_files: [alerts.yml]

tests:
  - name: nodes and their database
    interval: 1m
    input_series:
      - { series: 'up{job="doorward", instance="a"}', values: 1x10 }
      - { series: 'up{job="doorward", instance="b"}', values: 1 1 0x8 }
      - { series: 'doorward_database_up{job="good"}', values: 1 1 1 1 0 1 1 }
      - { series: 'doorward_database_up{job="bad"}', values: 1 1 0x8 }
    promql_expr_test:
      - expr: &firing count by (alertname, job) (ALERTS{alertstate="firing", alertname!="DoorwardDown"})
        eval_time: 4m
        exp_samples: [{ labels: '{alertname="DoorwardDatabaseDown", job="bad"}', value: 1 }]
      - expr: count by (instance) (ALERTS{alertstate="firing", alertname="DoorwardDown"})
        eval_time: 4m
        exp_samples: [{ labels: '{instance="b"}', value: 1 }]
      - expr: count by (instance) (ALERTS{alertstate="firing", alertname="DoorwardDown"})
        eval_time: 30m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: errors, leaving out probes and refusals
    interval: 1m
    input_series:
      - { series: 'doorward_http_requests_total{job="bad", route="/token", status="200"}', values: 0+989x20 }
      - { series: 'doorward_http_requests_total{job="bad", route="/token", status="503"}', values: 0+11x20 }
      - { series: 'doorward_http_requests_total{job="bad", route="/healthz", status="200"}', values: 0+900x20 }
      - { series: 'doorward_http_requests_total{job="good", route="/token", status="400"}', values: 0+991x20 }
      - { series: 'doorward_http_requests_total{job="good", route="/token", status="500"}', values: 0+9x20 }
      - { series: 'doorward_http_requests_total{job="good", route="/readyz", status="503"}', values: 0+90x20 }
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples: [{ labels: '{alertname="DoorwardErrorRate", job="bad"}', value: 1 }]

  - name: sign-in time
    interval: 1m
    input_series:
      - series: doorward_http_request_duration_seconds_bucket{job="bad", method="POST", route="/login", le="0.2"}
        values: 0+94x20
      - series: doorward_http_request_duration_seconds_bucket{job="bad", method="POST", route="/login", le="0.5"}
        values: 0+100x20
      - series: doorward_http_request_duration_seconds_bucket{job="bad", method="POST", route="/login", le="+Inf"}
        values: 0+100x20
      - series: doorward_http_request_duration_seconds_bucket{job="good", method="POST", route="/login", le="0.2"}
        values: 0+96x20
      - series: doorward_http_request_duration_seconds_bucket{job="good", method="POST", route="/login", le="0.5"}
        values: 0+100x20
      - series: doorward_http_request_duration_seconds_bucket{job="good", method="POST", route="/login", le="+Inf"}
        values: 0+100x20
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples: [{ labels: '{alertname="DoorwardSlowSignIn", job="bad"}', value: 1 }]

  - name: spikes, but not a busy or a quiet server's usual failures
    interval: 1m
    input_series:
      - { series: 'doorward_events_total{job="bad", event="login.failed"}', values: 0+3x90 281+11x20 }
      - { series: 'doorward_events_total{job="busy", event="login.failed"}', values: 0+100x90 9290+290x20 }
      - { series: 'doorward_events_total{job="good", event="login.failed"}', values: 0x90 9+9x20 }
      - { series: 'doorward_events_total{job="bad", event="grant.reuse_detected"}', values: 0x95 6x20 }
      - { series: 'doorward_events_total{job="good", event="grant.reuse_detected"}', values: 0x95 4x20 }
    promql_expr_test:
      - expr: *firing
        eval_time: 100m
        exp_samples:
          - { labels: '{alertname="DoorwardFailedSignInSpike", job="bad"}', value: 1 }
          - { labels: '{alertname="DoorwardRefreshReuseSpike", job="bad"}', value: 1 }

  - name: queues
    interval: 1m
    input_series:
      - { series: 'doorward_outbox_oldest_age_seconds{job="bad", channel="mail"}', values: 301x10 }
      - { series: 'doorward_outbox_oldest_age_seconds{job="good", channel="mail"}', values: 300x10 }
      - { series: 'doorward_audit_backlog_age_seconds{job="bad"}', values: 61x10 }
      - { series: 'doorward_audit_backlog_age_seconds{job="good"}', values: 60x10 }
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="DoorwardOutboxOld", job="bad"}', value: 1 }
          - { labels: '{alertname="DoorwardAuditChainStalled", job="bad"}', value: 1 }

  - name: declared entries that stay set aside, once for all nodes
    interval: 1m
    input_series:
      - { series: 'doorward_declared_set_aside{job="bad", instance="a"}', values: 1x10 }
      - { series: 'doorward_declared_set_aside{job="bad", instance="b"}', values: 1x10 }
      - { series: 'doorward_declared_set_aside{job="good", instance="a"}', values: 0 0 1x8 }
      - { series: 'doorward_declared_set_aside{job="clean", instance="a"}', values: 0x10 }
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples: [{ labels: '{alertname="DoorwardEntriesSetAside", job="bad"}', value: 1 }]

  - name: backups, where they are scheduled
    interval: 1m
    input_series:
      - { series: 'doorward_backup_interval_seconds{job="bad"}', values: 3600x160 }
      - { series: 'doorward_last_backup_timestamp_seconds{job="bad"}', values: 0x160 }
      - { series: 'doorward_backup_interval_seconds{job="good"}', values: 3600x160 }
      - { series: 'doorward_last_backup_timestamp_seconds{job="good"}', values: 3600x160 }
      - { series: 'doorward_backup_interval_seconds{job="off"}', values: 0x160 }
      - { series: 'doorward_last_backup_timestamp_seconds{job="off"}', values: 0x160 }
    promql_expr_test:
      - expr: *firing
        eval_time: 155m
        exp_samples: [{ labels: '{alertname="DoorwardBackupOverdue", job="bad"}', value: 1 }]
