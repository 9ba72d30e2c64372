# The mock origin behind two proxies, with Valkey, Prometheus and Grafana. See docs/operations.md.
name: freshcache

x-proxy: &proxy
  build: { context: .., dockerfile: deploy/Dockerfile }
  command: [serve, --config, /etc/freshcache.toml]
  environment:
    FRESHCACHE_TOKEN: ${FRESHCACHE_TOKEN:?choose a token of letters and digits}
    FRESHCACHE_BUS: redis://:${FRESHCACHE_TOKEN}@valkey:6379
  depends_on: [origin, valkey]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 45s

services:
  origin:
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [origin, --listen, "0.0.0.0:9000", --notify, "http://proxy1:8081", --latency, 20ms]
    environment:
      FRESHCACHE_TOKEN: ${FRESHCACHE_TOKEN}
    healthcheck: { disable: true }

  proxy1:
    <<: *proxy
    hostname: proxy1
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:8081:8081"]
    volumes: ["./freshcache.toml:/etc/freshcache.toml:ro", "state1:/var/lib/freshcache"]

  proxy2:
    <<: *proxy
    hostname: proxy2
    ports: ["127.0.0.1:8090:8080", "127.0.0.1:8091:8081"]
    volumes: ["./freshcache.toml:/etc/freshcache.toml:ro", "state2:/var/lib/freshcache"]

  valkey:
    image: valkey/valkey:8-alpine
    command: [valkey-server, --save, "", --requirepass, "${FRESHCACHE_TOKEN}"]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]
    secrets: [freshcache_token]

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_ADMIN_PASSWORD: ${FRESHCACHE_TOKEN}
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/freshcache.yaml:ro
      - ./grafana/freshcache.json:/etc/grafana/dashboards/freshcache.json:ro

secrets:
  freshcache_token: { environment: FRESHCACHE_TOKEN }

volumes:
  state1:
  state2:
