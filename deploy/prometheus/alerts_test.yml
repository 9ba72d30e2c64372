# Instance a has every fault and instance b none.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="freshcache",instance="a"}', values: 0x30 }
      - { series: 'up{job="freshcache",instance="b"}', values: 1x30 }
      - { series: 'freshcache_requests_total{instance="a",outcome="error"}', values: 0+5x30 }
      - { series: 'freshcache_requests_total{instance="a",outcome="hit"}', values: 0+95x30 }
      - { series: 'freshcache_requests_total{instance="b",outcome="error"}', values: 0+1x30 }
      - { series: 'freshcache_requests_total{instance="b",outcome="hit"}', values: 0+99x30 }
      - { series: 'freshcache_outdated_responses_total{instance="a"}', values: 0+30x30 }
      - { series: 'freshcache_outdated_responses_total{instance="b"}', values: 0+10x30 }
      - { series: 'freshcache_notification_feed_healthy{instance="a"}', values: 0x30 }
      - { series: 'freshcache_notification_feed_healthy{instance="b"}', values: 1x30 }
      - { series: 'freshcache_goal_unmet{instance="a"}', values: 1x30 }
      - { series: 'freshcache_goal_unmet{instance="b"}', values: 0x30 }
      - { series: 'freshcache_bus_up{instance="a"}', values: 0x30 }
      - { series: 'freshcache_bus_up{instance="b"}', values: 1x30 }
      - { series: 'freshcache_state_up{instance="a"}', values: 0x30 }
      - { series: 'freshcache_state_up{instance="b"}', values: 1x30 }
      - { series: 'freshcache_plugin_errors_total{instance="a"}', values: 0+1x30 }
      - { series: 'freshcache_plugin_errors_total{instance="b"}', values: 3x30 }
      - { series: 'freshcache_plugin_slow_calls_total{instance="a"}', values: 0+1x30 }
      - { series: 'freshcache_plugin_slow_calls_total{instance="b"}', values: 0x22 1x8 }
      - { series: 'freshcache_reloads_total{instance="a",result="failed"}', values: 0x10 1x20 }
      - { series: 'freshcache_reloads_total{instance="b",result="ok"}', values: 0+1x30 }
      - { series: 'freshcache_worker_restarts_total{instance="a"}', values: 0+1x30 }
      - { series: 'freshcache_worker_restarts_total{instance="b"}', values: 0x20 1x10 }
    alert_rule_test:
      - alertname: FreshcacheDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: freshcache, instance: a, severity: critical }
            exp_annotations:
              summary: Prometheus cannot scrape the proxy.
      - alertname: FreshcacheErrors
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: More than 2% of requests fail for want of an answer from the origin.
      - alertname: FreshcacheOutdated
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: More than 20% of responses are outdated. Raise the price of staleness, or set target_outdated.
      - alertname: FreshcacheFeedBroken
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: Updates arrive without notifications, so the route is being polled.
      - alertname: FreshcacheGoalUnmet
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: The policy's goal cannot be met within max_staleness.
      - alertname: FreshcacheBusDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: The node has lost the bus. It revalidates its copies and holds its purges back.
      - alertname: FreshcacheStateLost
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: The state file is not being written, so the next start will be cold.
      - alertname: FreshcachePluginErrors
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: A policy or estimator fails, and defaults are used in its place.
      - alertname: FreshcachePluginSlow
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: A policy or estimator keeps holding up all requests. The log names its method.
      - alertname: FreshcacheReloadFailed
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: A reload failed, and the old config is still running.
      - alertname: FreshcacheWorkersDying
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: Workers keep dying or hanging.
