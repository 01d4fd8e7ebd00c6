# Alerts about Silverback itself. Its metrics must be scraped, or stored with --self-monitor.
groups:
  - name: silverback
    rules:
      - alert: SilverbackNotReady
        expr: silverback_ready == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The server has been starting or stopping for 15 minutes.

      - alert: SilverbackLogFailed
        expr: silverback_writable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The write-ahead log has failed, so writes are refused. Is the disk full?

      - alert: SilverbackMaintenanceFailing
        expr: increase(silverback_maintenance_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Blocks cannot be sealed or merged, so the log may grow. The server's log says why.

      - alert: SilverbackDataDamaged
        expr: silverback_losses > 0 or silverback_damaged_files_total > 0
        labels: {severity: critical}
        annotations:
          summary: Stored files were damaged. See the folder damaged/ in the data folder.

      - alert: SilverbackRefusingSamples
        expr: rate(silverback_refused_samples_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanize }} samples a second are refused as {{ $labels.reason }}."

      - alert: SilverbackMemoryNearLimit
        expr: process_resident_memory_bytes / silverback_memory_limit_bytes > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The server uses {{ $value | humanizePercentage }} of its memory limit.

      - alert: SilverbackSettingsRefused
        expr: silverback_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The settings file was refused at the last reload, so the old one still applies.

      - alert: SilverbackPrometheusConfigRefused
        expr: silverback_prometheus_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The file of --prometheus-config or a rule file was refused, so the old ones still apply.

      - alert: SilverbackShardsDown
        expr: silverback_cluster_shards{health="down"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} of the cluster's shards cannot be written."

      - alert: SilverbackShardsDegraded
        expr: silverback_cluster_shards{health="degraded"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} of the cluster's shards have too few replicas."

      - alert: SilverbackNodeOutOfTouch
        expr: silverback_cluster_in_touch == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The node cannot renew its lease with the brokers.

      - alert: SilverbackRulesFailing
        expr: increase(silverback_rule_evaluation_failures_total[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Rules keep failing. /api/v1/rules has their errors.

      - alert: SilverbackRulesSkipped
        expr: increase(silverback_rule_group_iterations_missed_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A rule group takes longer than its interval, so evaluations are skipped.

      - alert: SilverbackNotificationsFailing
        expr: increase(silverback_notifications_errors_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Requests to {{ $labels.alertmanager }} keep failing.

      - alert: SilverbackNotificationsDropped
        expr: increase(silverback_notifications_dropped_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Alerts for {{ $labels.alertmanager }} were dropped.
