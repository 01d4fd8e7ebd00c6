# docker compose -f docker/compose.yaml up --build
# Nothing here asks for a password, so the ports are published on loopback only.
name: silverback

services:
  silverback:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    environment:
      SILVERBACK_ALLOW_ANONYMOUS: "true"
      SILVERBACK_PROMETHEUS_CONFIG: /etc/silverback/prometheus.yml
    ports: ["127.0.0.1:9480:9480", "127.0.0.1:9481:9481"]
    volumes:
      - silverback:/var/lib/silverback
      - ./prometheus.yml:/etc/silverback/prometheus.yml:ro
    stop_grace_period: 1m
    restart: unless-stopped

  node-exporter:
    image: prom/node-exporter:v1.9.1
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Editor
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/silverback.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/data-source.yaml:/etc/grafana/provisioning/datasources/silverback.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/silverback.yaml:ro
      - ./grafana/silverback.json:/etc/grafana/dashboards/silverback.json:ro
    depends_on:
      silverback: { condition: service_healthy }
    restart: unless-stopped

volumes:
  silverback:
