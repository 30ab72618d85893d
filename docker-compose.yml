# `docker compose up` is the whole demo. The customers service prints the dashboard's address.
# For real use, remove that service and the demo's volume (`docker compose down --volumes`), and set POSTGRES_PASSWORD
# and BUNDLEWISE_METRICS_TOKEN. PostgreSQL takes its password only when it creates its volume.
name: bundlewise

x-bundlewise: &bundlewise
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  environment: &settings
    BUNDLEWISE_DATABASE_URL: postgresql://bundlewise@database/bundlewise
    # Apart from the address, where some of its characters would have to be escaped.
    PGPASSWORD: ${POSTGRES_PASSWORD:-demo}
    BUNDLEWISE_LOG_LEVEL: ${BUNDLEWISE_LOG_LEVEL:-}
    BUNDLEWISE_MAX_REQUESTS: ${BUNDLEWISE_MAX_REQUESTS:-}
    BUNDLEWISE_METRICS_TOKEN: &metrics-token ${BUNDLEWISE_METRICS_TOKEN:-demo}
    BUNDLEWISE_QUOTE_LIMIT: ${BUNDLEWISE_QUOTE_LIMIT:-}
    BUNDLEWISE_RATE_LIMIT: ${BUNDLEWISE_RATE_LIMIT:-}
    BUNDLEWISE_RETENTION_DAYS: ${BUNDLEWISE_RETENTION_DAYS:-}
    BUNDLEWISE_WEBHOOK_HOSTS: ${BUNDLEWISE_WEBHOOK_HOSTS:-}
  depends_on:
    database:
      condition: service_healthy

services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: bundlewise
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-demo}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the image's set-up runs a server that listens on a socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, bundlewise]
      interval: 2s
      retries: 30

  api-1:
    <<: *bundlewise
    command: [serve, --host, 0.0.0.0, --port, "8000", --no-worker]

  api-2:
    <<: *bundlewise
    command: [serve, --host, 0.0.0.0, --port, "8000", --no-worker]

  worker:
    <<: *bundlewise
    command: [worker]
    healthcheck:
      disable: true

  proxy:
    image: haproxy:3.0
    restart: unless-stopped
    environment:
      LISTEN: 0.0.0.0:8000
      API_1: api-1:8000
      API_2: api-2:8000
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - ./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    depends_on:
      api-1:
        condition: service_healthy
      api-2:
        condition: service_healthy

  customers:
    <<: *bundlewise
    command: [demo, --url, "http://proxy:8000", --public-url, "http://127.0.0.1:8000"]
    environment:
      <<: *settings
      no_proxy: proxy  # Docker may set http_proxy, which would then be sent the demo's key
    restart: "no"
    healthcheck:
      disable: true
    depends_on:
      proxy:
        condition: service_started

  # `docker compose --profile monitoring up` adds it.
  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    restart: unless-stopped
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro
    configs:
      - source: metrics-token
        target: /etc/prometheus/metrics-token

configs:
  metrics-token:
    content: *metrics-token

volumes:
  database:
