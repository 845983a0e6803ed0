# The chain, the client service and 16 nodes, of which 4 may be malicious. See docs/compose.md.
#
#   docker compose up -d --wait                         then open http://127.0.0.1:8080
#   docker compose exec -T client cito put - < FILE
#   docker compose exec -T client cito get COMMITMENT > COPY
#
# src/cluster/compose.rs writes this file, and a test keeps the two in step.

x-container: &container
  image: ${CITO_IMAGE:-cito:local}
  # The image is built here. One of the same name in a registry would be a stranger's.
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-service: &service
  <<: *container
  depends_on:
    keys: { condition: service_completed_successfully }
  # The name of a stopped container then fails at once, and is never looked up outside.
  dns: 127.0.0.1
  dns_search: .

x-environment: &environment
  CITO_KEYS: /key
  CITO_DATA: /data
  CITO_LISTEN: 0.0.0.0:7400
  CITO_METRICS: 0.0.0.0:9400
  CITO_LOG_FORMAT: ${CITO_LOG_FORMAT:-text}
  # With no value here it is passed on only if it is set. Only the nodes read it.
  CITO_HEAL_PERCENT:

x-health: &health
  interval: 10s
  timeout: 15s
  start_period: 60s

services:
  # Fills the volumes and exits. It is the only container that sees more than one key.
  keys:
    <<: *container
    network_mode: none
    build:
      context: .
      args: [RUST_IMAGE]
    entrypoint: [cito, provision, --, --nodes=16, --faulty=4, "--scheme=${CITO_SCHEME:-k-secure}"]
    command: ${CITO_PLAN:-}
    volumes:
      - cluster:/cluster
      - chain-key:/keys/chain
      - node-0-key:/keys/node-0
      - node-1-key:/keys/node-1
      - node-2-key:/keys/node-2
      - node-3-key:/keys/node-3
      - node-4-key:/keys/node-4
      - node-5-key:/keys/node-5
      - node-6-key:/keys/node-6
      - node-7-key:/keys/node-7
      - node-8-key:/keys/node-8
      - node-9-key:/keys/node-9
      - node-10-key:/keys/node-10
      - node-11-key:/keys/node-11
      - node-12-key:/keys/node-12
      - node-13-key:/keys/node-13
      - node-14-key:/keys/node-14
      - node-15-key:/keys/node-15

  dashboard:
    <<: *service
    command: [dashboard, "--listen=0.0.0.0:8080"]
    environment: *environment
    healthcheck: { <<: *health, test: [CMD, cito, dashboard, "--listen=0.0.0.0:8080", --check] }
    volumes: ["cluster:/cluster:ro"]
    ports: ["127.0.0.1:${CITO_DASHBOARD_PORT:-8080}:8080"]

  chain:
    <<: *service
    command: [chain]
    environment: { <<: *environment, CITO_RECOVER: "${CITO_RECOVER:-false}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, chain, --local] }
    volumes: ["cluster:/cluster:ro", "chain-key:/key:ro", "chain-data:/data"]
    ports: ["127.0.0.1::7400"]

  client:
    <<: *service
    command: [client, "--http=0.0.0.0:3100"]
    environment: *environment
    healthcheck: { <<: *health, test: [CMD, cito, health, client, --local] }
    volumes: ["cluster:/cluster:ro"]
    ports: ["127.0.0.1::7400", "127.0.0.1:${CITO_HTTP_PORT:-3100}:3100"]

  node-0:
    <<: *service
    command: [node, --id=0, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_0:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-0, --local] }
    volumes: ["cluster:/cluster:ro", "node-0-key:/key:ro", "node-0-data:/data"]

  node-1:
    <<: *service
    command: [node, --id=1, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_1:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-1, --local] }
    volumes: ["cluster:/cluster:ro", "node-1-key:/key:ro", "node-1-data:/data"]

  node-2:
    <<: *service
    command: [node, --id=2, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_2:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-2, --local] }
    volumes: ["cluster:/cluster:ro", "node-2-key:/key:ro", "node-2-data:/data"]

  node-3:
    <<: *service
    command: [node, --id=3, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_3:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-3, --local] }
    volumes: ["cluster:/cluster:ro", "node-3-key:/key:ro", "node-3-data:/data"]

  node-4:
    <<: *service
    command: [node, --id=4, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_4:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-4, --local] }
    volumes: ["cluster:/cluster:ro", "node-4-key:/key:ro", "node-4-data:/data"]

  node-5:
    <<: *service
    command: [node, --id=5, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_5:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-5, --local] }
    volumes: ["cluster:/cluster:ro", "node-5-key:/key:ro", "node-5-data:/data"]

  node-6:
    <<: *service
    command: [node, --id=6, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_6:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-6, --local] }
    volumes: ["cluster:/cluster:ro", "node-6-key:/key:ro", "node-6-data:/data"]

  node-7:
    <<: *service
    command: [node, --id=7, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_7:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-7, --local] }
    volumes: ["cluster:/cluster:ro", "node-7-key:/key:ro", "node-7-data:/data"]

  node-8:
    <<: *service
    command: [node, --id=8, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_8:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-8, --local] }
    volumes: ["cluster:/cluster:ro", "node-8-key:/key:ro", "node-8-data:/data"]

  node-9:
    <<: *service
    command: [node, --id=9, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_9:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-9, --local] }
    volumes: ["cluster:/cluster:ro", "node-9-key:/key:ro", "node-9-data:/data"]

  node-10:
    <<: *service
    command: [node, --id=10, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_10:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-10, --local] }
    volumes: ["cluster:/cluster:ro", "node-10-key:/key:ro", "node-10-data:/data"]

  node-11:
    <<: *service
    command: [node, --id=11, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_11:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-11, --local] }
    volumes: ["cluster:/cluster:ro", "node-11-key:/key:ro", "node-11-data:/data"]

  node-12:
    <<: *service
    command: [node, --id=12, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_12:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-12, --local] }
    volumes: ["cluster:/cluster:ro", "node-12-key:/key:ro", "node-12-data:/data"]

  node-13:
    <<: *service
    command: [node, --id=13, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_13:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-13, --local] }
    volumes: ["cluster:/cluster:ro", "node-13-key:/key:ro", "node-13-data:/data"]

  node-14:
    <<: *service
    command: [node, --id=14, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_14:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-14, --local] }
    volumes: ["cluster:/cluster:ro", "node-14-key:/key:ro", "node-14-data:/data"]

  node-15:
    <<: *service
    command: [node, --id=15, --allow-faults]
    environment: { <<: *environment, CITO_MODE: "${CITO_MODE_15:-honest}" }
    healthcheck: { <<: *health, test: [CMD, cito, health, node-15, --local] }
    volumes: ["cluster:/cluster:ro", "node-15-key:/key:ro", "node-15-data:/data"]

volumes:
  cluster:
  chain-key:
  node-0-key:
  node-1-key:
  node-2-key:
  node-3-key:
  node-4-key:
  node-5-key:
  node-6-key:
  node-7-key:
  node-8-key:
  node-9-key:
  node-10-key:
  node-11-key:
  node-12-key:
  node-13-key:
  node-14-key:
  node-15-key:
  chain-data:
  node-0-data:
  node-1-data:
  node-2-data:
  node-3-data:
  node-4-data:
  node-5-data:
  node-6-data:
  node-7-data:
  node-8-data:
  node-9-data:
  node-10-data:
  node-11-data:
  node-12-data:
  node-13-data:
  node-14-data:
  node-15-data:
