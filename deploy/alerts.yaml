# Prometheus rules for daemons scraped under the job name "streamci". Every daemon reports every
# stream, hence the `max by (stream)`.
groups:
  - name: streamci
    rules:
      - alert: StreamciNoDaemon
        expr: absent(up{job="streamci"} == 1) or max(streamci_stale) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No daemon is running, so reports are stale and no run will be stopped.
      - alert: StreamciServerUnreachable
        expr: streamci_server_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its server."
      - alert: StreamciStreamSetAside
        expr: max by (stream) (streamci_failed) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.stream }} is set aside. `streamci query` gives the reason."
      - alert: StreamciInputLost
        expr: max by (stream) (streamci_lost_entries_total) > 0
        labels: {severity: critical}
        annotations:
          summary: "Entries of {{ $labels.stream }} were lost before they were read."
      - alert: StreamciNotCheckpointing
        expr: >-
          max by (stream) (streamci_checkpoint_age_seconds > 120 and streamci_backlog_entries > 0)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has input waiting and no recent checkpoint."
      # The least of the last five minutes against the most of an earlier five: a backlog that only
      # swings between checkpoints does not pass, and one that keeps growing does, however slowly.
      - alert: StreamciBacklogGrowing
        expr: >-
          max by (stream) (min_over_time(streamci_backlog_entries[5m])) > 1000
          and max by (stream) (min_over_time(streamci_backlog_entries[5m]))
            > max by (stream) (max_over_time(streamci_backlog_entries[5m] offset 10m))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} receives more than its daemon can count."
      - alert: StreamciRejections
        expr: >-
          max by (stream) (
            rate(streamci_rejected_total[10m]) > 0.01 * rate(streamci_observations_total[10m])
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} rejects over 1% of its input. See `streamci rejected`."
      - alert: StreamciExhausted
        expr: max by (stream) (streamci_decision{action="exhausted"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} reached its limit on n before its precision."
      - alert: StreamciTargetMet
        expr: max by (stream) (streamci_decision{action="stop"}) == 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.stream }} has its answer; its producers can stop."
      - alert: StreamciClaimFailed
        expr: max by (stream) (streamci_verdict{verdict="fail"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "A claim of {{ $labels.stream }} has failed. See `streamci query`."
      - alert: StreamciStopInDoubt
        expr: max by (stream) (streamci_stop_in_doubt) == 1
        labels: {severity: warning}
        annotations:
          summary: "Later data discredit the stop of {{ $labels.stream }}. See `streamci query`."
