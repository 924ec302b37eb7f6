# Run with: promtool test rules alerts_test.yml
# Each alert must fire for the gateway "bad", and not for "good".
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="slwcache",instance="bad"}', values: 0x90}
      - {series: 'up{job="slwcache",instance="good"}', values: 1x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheDown
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: critical}
            exp_annotations:
              summary: bad does not answer
              description: It has stopped or is stuck, or the token is wrong. Viewers of its reverse proxies have no service; other traffic flows uncached.
  - interval: 1m
    input_series:
      - {series: 'slwcache_healthy{job="slwcache",instance="bad"}', values: 0x90}
      - {series: 'slwcache_healthy{job="slwcache",instance="good"}', values: 1x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheUnhealthy
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: critical}
            exp_annotations:
              summary: bad cannot cache
              description: Run slwcache status for the cause.
  - interval: 1m
    input_series:
      - {series: 'slwcache_interface_state{job="slwcache",instance="bad",interface="eth1",state="missing"}', values: 1x90}
      - {series: 'slwcache_interface_state{job="slwcache",instance="good",interface="eth1",state="missing"}', values: 0x90}
      - {series: 'slwcache_interface_state{job="slwcache",instance="bad",interface="eth2",state="up"}', values: 1x90}
      - {series: 'slwcache_interface_state{job="slwcache",instance="good",interface="eth2",state="up"}', values: 1x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheInterfaceNotUp
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning, interface: eth1, state: missing}
            exp_annotations:
              summary: eth1 on bad is missing
              description: Caching there resumes by itself when the interface is back.
  - interval: 1m
    input_series:
      - {series: 'slwcache_uptime_seconds{job="slwcache",instance="bad"}', values: 0+60x65 0+60x4 0+60x4 0+60x4 0+60x4 0+60x4}
      - {series: 'slwcache_uptime_seconds{job="slwcache",instance="good"}', values: 0+60x70 0+60x20}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheRestarting
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning}
            exp_annotations:
              summary: bad keeps restarting
              description: Each restart empties the cache. Read its log.
  - interval: 1m
    input_series:
      - {series: 'slwcache_reload_failed{job="slwcache",instance="bad"}', values: 1x90}
      - {series: 'slwcache_reload_failed{job="slwcache",instance="good"}', values: 0x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheReloadFailed
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning}
            exp_annotations:
              summary: bad refused its config
              description: The old settings are in force, but the next start will fail. slwcache status says why.
  - interval: 1m
    input_series:
      - {series: 'slwcache_restart_needed_settings{job="slwcache",instance="bad"}', values: 2x90}
      - {series: 'slwcache_restart_needed_settings{job="slwcache",instance="good"}', values: 0x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheRestartNeeded
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: info}
            exp_annotations:
              summary: bad has settings that wait for a restart
              description: slwcache status lists them.
  - interval: 1m
    input_series:
      - {series: 'slwcache_pass_through{job="slwcache",instance="bad"}', values: 1x90}
      - {series: 'slwcache_pass_through{job="slwcache",instance="good"}', values: 0x60 1x30}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcachePassThroughLeftOn
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning}
            exp_annotations:
              summary: bad is still in pass-through
              description: Run slwcache pass-through off.
  - interval: 1m
    input_series:
      - {series: 'slwcache_ring_full_total{job="slwcache",instance="bad"}', values: 0+600x90}
      - {series: 'slwcache_ring_full_total{job="slwcache",instance="good"}', values: 500x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheFallingBehind
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning}
            exp_annotations:
              summary: bad cannot keep up
              description: Datagrams pass unseen, which costs hits. Give the process more CPU.
  - interval: 1m
    input_series:
      - {series: 'slwcache_rejected_total{job="slwcache",instance="bad"}', values: 0+600x90}
      - {series: 'slwcache_rejected_total{job="slwcache",instance="good"}', values: 0+1x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcachePiecesRejected
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning}
            exp_annotations:
              summary: bad gets pieces that fail verification
              description: They are not cached. A peer is broken or sends forgeries.
  - interval: 1m
    input_series:
      - {series: 'slwcache_estimated_saving_ratio{job="slwcache",instance="bad",times="1"}', values: 0.4x90}
      - {series: 'slwcache_estimated_saving_ratio{job="slwcache",instance="good",times="1"}', values: 0.9x90}
      - {series: 'slwcache_estimated_saving_ratio{job="slwcache",instance="bad",times="2"}', values: 0.7x90}
      - {series: 'slwcache_estimated_saving_ratio{job="slwcache",instance="good",times="2"}', values: 0.93x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheShortOfMemory
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: info}
            exp_annotations:
              summary: bad would save much more with twice the memory
              description: slwcache status shows the estimate.
  - interval: 1m
    input_series:
      - {series: 'slwcache_cluster_problems{job="slwcache",instance="bad"}', values: 0x90}
      - {series: 'slwcache_cluster_problems{job="slwcache",instance="good"}', values: 0x90}
      - {series: 'slwcache_cluster_settled{job="slwcache",instance="bad"}', values: 0x90}
      - {series: 'slwcache_cluster_settled{job="slwcache",instance="good"}', values: 1x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheClusterTrouble
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning}
            exp_annotations:
              summary: The cluster of bad is unsettled or has a problem
              description: slwcache status shows its members and problems.
  - interval: 1m
    input_series:
      - {series: 'slwcache_origin_failures_total{job="slwcache",instance="bad",front="http"}', values: 0+5x90}
      - {series: 'slwcache_origin_failures_total{job="slwcache",instance="good",front="http"}', values: 0x88 50x2}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheOriginFailing
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning, front: http}
            exp_annotations:
              summary: The http origin of bad keeps failing
              description: Viewers may get errors. The gateway's log says why; restarting it will not help.
  - interval: 1m
    input_series:
      - {series: 'slwcache_cluster_members{job="slwcache",instance="bad"}', values: 3x70 2x20}
      - {series: 'slwcache_cluster_members{job="slwcache",instance="good"}', values: 3x70 2x1 3x20}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheClusterShrank
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning}
            exp_annotations:
              summary: The cluster of bad has lost a member
              description: slwcache status names those that failed. If one was stopped on purpose, this ends within an hour.
  - interval: 1m
    input_series:
      - {series: 'slwcache_warning_active{job="slwcache",instance="bad",front="http",reason="too_large"}', values: 1x90}
      - {series: 'slwcache_warning_active{job="slwcache",instance="good",front="http",reason="too_large"}', values: _x85 1x5}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheNotSharing
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning, front: http, reason: too_large}
            exp_annotations:
              summary: The http front of bad keeps warning of too_large
              description: slwcache status says what happens, and which setting would help.
  - interval: 1m
    input_series:
      - {series: 'slwcache_certificate_expiry_timestamp_seconds{job="slwcache",instance="bad",file="tv.pem"}', values: 500000x90}
      - {series: 'slwcache_certificate_expiry_timestamp_seconds{job="slwcache",instance="good",file="tv.pem"}', values: 500000x80 7000000x10}
    alert_rule_test:
      - eval_time: 90m
        alertname: SlwcacheCertificateExpiring
        exp_alerts:
          - exp_labels: {job: slwcache, instance: bad, severity: warning, file: tv.pem}
            exp_annotations:
              summary: tv.pem on bad expires within a week, or has expired
              description: Renew it, and reload slwcache. If that was done, slwcache status says why the reload was refused.
