global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: freshcache
    authorization:
      credentials_file: /run/secrets/freshcache_token
    static_configs:
      - targets: ["proxy1:8081", "proxy2:8081"]
