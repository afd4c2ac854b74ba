# The gateway with Redis, Prometheus and Grafana on one machine. See docs/deployment.md.
name: api-gateway

services:
  gateway:
    build: ../..
    environment:
      REDIS_URL: redis://redis:6379
      ADMIN_PORT: "9090"
      ADMIN_TOKEN: ${ADMIN_TOKEN:?set ADMIN_TOKEN to a long random string}
      JWT_PUBLIC_JWKS_URL: ${JWT_PUBLIC_JWKS_URL:-}
      JWT_ISSUER: ${JWT_ISSUER:-}
      JWT_AUDIENCE: ${JWT_AUDIENCE:-}
    ports:
      - "8080:8080"
      - "127.0.0.1:9090:9090"
    volumes:
      # The folder, not the file: an editor that saves by renaming would detach a mounted file.
      - ./routes:/etc/api-gateway:ro
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 15s
    restart: unless-stopped
    depends_on: [redis, sample]

  # Stands in for your services.
  sample:
    image: traefik/whoami:v1.11
    restart: unless-stopped

  redis:
    image: redis:7.4-alpine
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes:
      - redis:/data
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      - "127.0.0.1:9091:9090"
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD}
    ports:
      - "127.0.0.1:3000:3000"
    volumes:
      - ../grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ../grafana/provider.yaml:/etc/grafana/provisioning/dashboards/api-gateway.yaml:ro
      - ../grafana/dashboard.json:/etc/grafana/dashboards/api-gateway.json:ro
    restart: unless-stopped
    depends_on: [prometheus]

volumes:
  redis:
  prometheus:
