rule_files: [silverback.rules.yml]

tests:
  - name: A healthy server, with old failures and short troubles, has no alert
    input_series:
      - {series: silverback_ready, values: 0x5 1x24}
      - {series: silverback_writable, values: 1x9 0 1x19}
      - {series: silverback_maintenance_failures_total, values: 3x30}
      - {series: silverback_losses, values: 0x30}
      - {series: silverback_damaged_files_total, values: 0x30}
      - {series: 'silverback_refused_samples_total{reason="expired"}', values: 0x9 500x20}
      - {series: process_resident_memory_bytes, values: 80x30}
      - {series: 'process_resident_memory_bytes{job="other"}', values: 999x30}
      - {series: silverback_memory_limit_bytes, values: 100x30}
      - {series: silverback_config_last_reload_successful, values: 1x9 0x2 1x17}
      - {series: silverback_prometheus_config_last_reload_successful, values: 1x30}
      - {series: 'silverback_cluster_shards{health="whole"}', values: 8x30}
      - {series: 'silverback_cluster_shards{health="degraded"}', values: 4x9 0x20}
      - {series: 'silverback_cluster_shards{health="down"}', values: 0x30}
      - {series: silverback_cluster_in_touch, values: 1x30}
      - {series: silverback_rule_evaluation_failures_total, values: 0x9 2x20}
      - {series: silverback_rule_group_iterations_missed_total, values: 0x9 1x20}
      - {series: silverback_notifications_errors_total, values: 0x9 1x20}
      - {series: silverback_notifications_dropped_total, values: 0x30}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 30m, exp_samples: []}

  - name: Each lasting trouble fires its alert
    input_series:
      - {series: silverback_ready, values: 0x20}
      - {series: silverback_writable, values: 0x20}
      - {series: silverback_maintenance_failures_total, values: 0x9 1x10}
      - {series: silverback_losses, values: 1x20}
      - {series: silverback_damaged_files_total, values: 1x20}
      - {series: 'silverback_refused_samples_total{reason="expired"}', values: 0+90000x20}
      - {series: process_resident_memory_bytes, values: 95x20}
      - {series: silverback_memory_limit_bytes, values: 100x20}
      - {series: silverback_config_last_reload_successful, values: 0x20}
      - {series: silverback_prometheus_config_last_reload_successful, values: 0x20}
      - {series: 'silverback_cluster_shards{health="degraded"}', values: 4x20}
      - {series: 'silverback_cluster_shards{health="down"}', values: 2x20}
      - {series: silverback_cluster_in_touch, values: 0x20}
      - {series: silverback_rule_evaluation_failures_total, values: 0+1x20}
      - {series: silverback_rule_group_iterations_missed_total, values: 0+1x20}
      - {series: 'silverback_notifications_errors_total{alertmanager="http://a"}', values: 0+1x20}
      - {series: 'silverback_notifications_dropped_total{alertmanager="http://a"}', values: 0x9 1x10}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="SilverbackNotReady"}', value: 1}
          - {labels: '{alertname="SilverbackLogFailed"}', value: 1}
          - {labels: '{alertname="SilverbackMaintenanceFailing"}', value: 1}
          - {labels: '{alertname="SilverbackDataDamaged"}', value: 1}
          - {labels: '{alertname="SilverbackRefusingSamples"}', value: 1}
          - {labels: '{alertname="SilverbackMemoryNearLimit"}', value: 1}
          - {labels: '{alertname="SilverbackSettingsRefused"}', value: 1}
          - {labels: '{alertname="SilverbackPrometheusConfigRefused"}', value: 1}
          - {labels: '{alertname="SilverbackShardsDown"}', value: 1}
          - {labels: '{alertname="SilverbackShardsDegraded"}', value: 1}
          - {labels: '{alertname="SilverbackNodeOutOfTouch"}', value: 1}
          - {labels: '{alertname="SilverbackRulesFailing"}', value: 1}
          - {labels: '{alertname="SilverbackRulesSkipped"}', value: 1}
          - {labels: '{alertname="SilverbackNotificationsFailing"}', value: 1}
          - {labels: '{alertname="SilverbackNotificationsDropped"}', value: 1}
    alert_rule_test:
      - alertname: SilverbackRefusingSamples
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, reason: expired}
            exp_annotations: {summary: 1.5k samples a second are refused as expired.}
      - alertname: SilverbackMemoryNearLimit
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: The server uses 95% of its memory limit.}
      - alertname: SilverbackShardsDown
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, health: down}
            exp_annotations: {summary: 2 of the cluster's shards cannot be written.}
      - alertname: SilverbackNotificationsDropped
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, alertmanager: "http://a"}
            exp_annotations: {summary: "Alerts for http://a were dropped."}
