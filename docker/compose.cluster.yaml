# Three NATS brokers, three nodes, and a node exporter that one of the nodes scrapes:
#   docker compose -f docker/compose.cluster.yaml up --build
#   docker compose -f docker/compose.cluster.yaml exec node-1 silverback cluster status
# Nothing here asks for a password, so the ports are published on loopback only.
name: silverback-cluster

x-broker: &broker
  image: nats:2.10.27-alpine
  entrypoint:
    - nats-server
    - --jetstream
    - --store_dir=/data
    - --http_port=8222
    - --cluster_name=silverback
    - --cluster=nats://0.0.0.0:6222
    - --routes=nats://broker-1:6222,nats://broker-2:6222,nats://broker-3:6222
  restart: unless-stopped

x-node: &node
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment:
    SILVERBACK_ALLOW_ANONYMOUS: "true"
    SILVERBACK_CLUSTER: nats://broker-1:4222,nats://broker-2:4222,nats://broker-3:4222
    SILVERBACK_REPLICAS: "2"
    SILVERBACK_PROMETHEUS_CONFIG: /etc/silverback/prometheus.yml
  depends_on: [broker-1, broker-2, broker-3]
  stop_grace_period: 1m
  restart: unless-stopped

services:
  broker-1:
    <<: *broker
    command: [--name=broker-1]
    volumes: ["broker-1:/data"]

  # In turn, as new brokers that start at the same moment may leave one of them out.
  broker-2:
    <<: *broker
    depends_on: [broker-1]
    command: [--name=broker-2]
    volumes: ["broker-2:/data"]

  broker-3:
    <<: *broker
    depends_on: [broker-2]
    command: [--name=broker-3]
    volumes: ["broker-3:/data"]

  node-1:
    <<: *node
    command: [serve, --node-id=node-1, "--advertise=node-1:9481"]
    ports: ["127.0.0.1:9480:9480", "127.0.0.1:9481:9481"]
    volumes: ["node-1:/var/lib/silverback", "./prometheus.yml:/etc/silverback/prometheus.yml:ro"]

  node-2:
    <<: *node
    command: [serve, --node-id=node-2, "--advertise=node-2:9481"]
    ports: ["127.0.0.1:9490:9480", "127.0.0.1:9491:9481"]
    volumes: ["node-2:/var/lib/silverback", "./prometheus.yml:/etc/silverback/prometheus.yml:ro"]

  node-3:
    <<: *node
    command: [serve, --node-id=node-3, "--advertise=node-3:9481"]
    ports: ["127.0.0.1:9500:9480", "127.0.0.1:9501:9481"]
    volumes: ["node-3:/var/lib/silverback", "./prometheus.yml:/etc/silverback/prometheus.yml:ro"]

  node-exporter:
    image: prom/node-exporter:v1.9.1
    restart: unless-stopped

volumes:
  broker-1:
  broker-2:
  broker-3:
  node-1:
  node-2:
  node-3:
