apiVersion: 1
providers:
  - { name: freshcache, type: file, options: { path: /etc/grafana/dashboards } }
