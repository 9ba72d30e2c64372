groups:
  - name: freshcache
    rules:
      - alert: FreshcacheDown
        expr: >
          up{job="freshcache"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Prometheus cannot scrape the proxy.
      - alert: FreshcacheErrors
        expr: >
          sum by (instance) (rate(freshcache_requests_total{outcome="error"}[5m]))
          / sum by (instance) (rate(freshcache_requests_total[5m])) > 0.02
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: More than 2% of requests fail for want of an answer from the origin.
      - alert: FreshcacheOutdated
        expr: >
          sum by (instance) (rate(freshcache_outdated_responses_total[5m]))
          / sum by (instance) (rate(freshcache_requests_total[5m])) > 0.2
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: More than 20% of responses are outdated. Raise the price of staleness, or set target_outdated.
      - alert: FreshcacheFeedBroken
        expr: >
          freshcache_notification_feed_healthy == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Updates arrive without notifications, so the route is being polled.
      - alert: FreshcacheGoalUnmet
        expr: >
          freshcache_goal_unmet == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The policy's goal cannot be met within max_staleness.
      - alert: FreshcacheBusDown
        expr: >
          freshcache_bus_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The node has lost the bus. It revalidates its copies and holds its purges back.
      - alert: FreshcacheStateLost
        expr: >
          freshcache_state_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The state file is not being written, so the next start will be cold.
      - alert: FreshcachePluginErrors
        expr: >
          sum by (instance) (rate(freshcache_plugin_errors_total[5m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A policy or estimator fails, and defaults are used in its place.
      - alert: FreshcachePluginSlow
        expr: >
          sum by (instance) (rate(freshcache_plugin_slow_calls_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A policy or estimator keeps holding up all requests. The log names its method.
      - alert: FreshcacheReloadFailed
        expr: >
          sum by (instance) (increase(freshcache_reloads_total{result="failed"}[30m])) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: A reload failed, and the old config is still running.
      - alert: FreshcacheWorkersDying
        expr: >
          sum by (instance) (increase(freshcache_worker_restarts_total[15m])) > 2
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: Workers keep dying or hanging.
