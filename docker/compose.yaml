# A trial stack, without OpenSearch's security plugin. Every port is on loopback.
#   make dist && docker compose -f docker/compose.yaml up --build
# The default token is for a trial only. Set NOISYRANK_TOKEN to use your own.
name: noisyrank

services:
  opensearch:
    image: noisyrank-opensearch:0.4.0
    build: { context: .., dockerfile: docker/opensearch.Dockerfile }
    environment:
      discovery.type: single-node
      noisyrank.service.url: http://noisyrank:19400
      noisyrank.service.token: ${NOISYRANK_TOKEN:-trial-token}
      DISABLE_SECURITY_PLUGIN: "true"
      DISABLE_INSTALL_DEMO_CONFIG: "true"
    ports: ["127.0.0.1:19200:9200"]
    volumes: ["opensearch:/usr/share/opensearch/data"]
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:9200/_cluster/health?wait_for_status=yellow"]
      interval: 5s
      start_period: 120s

  redis:
    image: redis:7
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    ports: ["127.0.0.1:16379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  noisyrank:
    image: noisyrank:0.4.0
    build: { context: .., dockerfile: docker/service.Dockerfile }
    environment:
      NOISYRANK_OPENSEARCH_URL: http://opensearch:9200
      NOISYRANK_REDIS_URL: redis://redis:6379
      NOISYRANK_TOKEN: ${NOISYRANK_TOKEN:-trial-token}
      NOISYRANK_ADMIN_TOKEN: ${NOISYRANK_ADMIN_TOKEN:-}
    ports: ["127.0.0.1:19400:19400"]
    # The folder, not the file: an editor replaces a file, and a mount would keep the old one.
    volumes: ["./config:/etc/noisyrank:ro"]
    read_only: true
    tmpfs: [/tmp]
    stop_grace_period: 30s
    depends_on:
      opensearch: { condition: service_healthy }
      redis: { condition: service_healthy }

volumes:
  opensearch:
  redis:
