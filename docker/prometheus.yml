# Silverback runs this file. It stores its own metrics by itself, so it is not scraped.
global:
  scrape_interval: 5s

rule_files: [/usr/share/silverback/silverback.rules.yml]

scrape_configs:
  - job_name: node
    static_configs:
      - targets: ["node-exporter:9100"]
