# Prometheus alert rules. SlwcacheDown expects the scrape job to be named slwcache.
groups:
  - name: slwcache
    rules:
      - alert: SlwcacheDown
        expr: up{job="slwcache"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: It has stopped or is stuck, or the token is wrong. Viewers of its reverse proxies have no service; other traffic flows uncached.
      - alert: SlwcacheUnhealthy
        expr: slwcache_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot cache"
          description: Run slwcache status for the cause.
      - alert: SlwcacheOriginFailing
        expr: rate(slwcache_origin_failures_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.front }} origin of {{ $labels.instance }} keeps failing"
          description: Viewers may get errors. The gateway's log says why; restarting it will not help.
      - alert: SlwcacheNotSharing
        expr: slwcache_warning_active{reason!~"not_allowed|no_certificate"} == 1 # strangers raise those
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.front }} front of {{ $labels.instance }} keeps warning of {{ $labels.reason }}"
          description: slwcache status says what happens, and which setting would help.
      - alert: SlwcacheCertificateExpiring
        expr: slwcache_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.file }} on {{ $labels.instance }} expires within a week, or has expired"
          description: Renew it, and reload slwcache. If that was done, slwcache status says why the reload was refused.
      - alert: SlwcacheInterfaceNotUp
        expr: slwcache_interface_state{state!="up"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} on {{ $labels.instance }} is {{ $labels.state }}"
          description: Caching there resumes by itself when the interface is back.
      - alert: SlwcacheRestarting
        expr: resets(slwcache_uptime_seconds[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"
          description: Each restart empties the cache. Read its log.
      - alert: SlwcacheReloadFailed
        expr: slwcache_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its config"
          description: The old settings are in force, but the next start will fail. slwcache status says why.
      - alert: SlwcacheRestartNeeded
        expr: slwcache_restart_needed_settings > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has settings that wait for a restart"
          description: slwcache status lists them.
      - alert: SlwcachePassThroughLeftOn
        expr: slwcache_pass_through == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is still in pass-through"
          description: Run slwcache pass-through off.
      - alert: SlwcacheFallingBehind
        expr: rate(slwcache_ring_full_total[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot keep up"
          description: Datagrams pass unseen, which costs hits. Give the process more CPU.
      - alert: SlwcachePiecesRejected
        expr: rate(slwcache_rejected_total[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets pieces that fail verification"
          description: They are not cached. A peer is broken or sends forgeries.
      - alert: SlwcacheShortOfMemory
        expr: slwcache_estimated_saving_ratio{times="2"} - ignoring (times) slwcache_estimated_saving_ratio{times="1"} > 0.15
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} would save much more with twice the memory"
          description: slwcache status shows the estimate.
      - alert: SlwcacheClusterTrouble
        expr: slwcache_cluster_problems > 0 or slwcache_cluster_settled == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The cluster of {{ $labels.instance }} is unsettled or has a problem"
          description: slwcache status shows its members and problems.
      - alert: SlwcacheClusterShrank
        expr: slwcache_cluster_members < max_over_time(slwcache_cluster_members[1h])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The cluster of {{ $labels.instance }} has lost a member"
          description: slwcache status names those that failed. If one was stopped on purpose, this ends within an hour.
