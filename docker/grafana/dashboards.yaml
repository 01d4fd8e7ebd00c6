apiVersion: 1
providers:
  - name: Silverback
    type: file
    options:
      path: /etc/grafana/dashboards
